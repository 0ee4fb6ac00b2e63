"""The fading that a scenario asks for."""

from importlib import import_module

from dca_sim.client._errors import SimError
from dca_sim.scenarios.inputs import Inputs
from dca_sim.scenarios.schema import ChannelSettings
from dca_sim.world.channels.clustered_fading import ClusteredFading
from dca_sim.world.channels.fading import BlockFading, CorrelatedFading, Fading
from dca_sim.world.randomness import Stream, generator


def require_extras(channel: ChannelSettings) -> None:
    try:
        if channel.model == "sionna":
            import_module("dca_sim.world.channels.sionna_fading")
    except ImportError as error:
        raise SimError(
            f"this channel needs Sionna ({error}). PyTorch's CPU build will do for it: "
            "pip install torch 'sionna-no-rt>=2.2'"
        ) from None


def fading_of(inputs: Inputs) -> Fading:
    scenario, model = inputs.scenario, inputs.scenario.channel.model
    if model == "sionna":
        from dca_sim.world.channels.sionna_fading import SionnaFading

        return SionnaFading(inputs)
    if model == "clustered":
        return ClusteredFading(scenario)
    kind = BlockFading if model == "block" else CorrelatedFading
    random = generator(scenario.seed, Stream.FADING)
    return kind(scenario.user_count, scenario.cell.antennas, random, inputs.channel_rows)
