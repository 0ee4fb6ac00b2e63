"""What each UE has heard of its transport blocks, and the feedback that the gNB gets."""

from dataclasses import dataclass, field

from dca_sim.client import Grant
from dca_sim.client._transport import TOP_MCS
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.slot_cell.delivery import Block
from dca_sim.slot_cell.stream.decoding import Information, block_error_rate
from dca_sim.world.randomness import Stream, generator


@dataclass(slots=True, eq=False)
class Reception:
    """A UE's soft buffer for one TB."""

    block: Block
    luck: float  # from 0 to 1. Drawn once, so that more information never undoes a success
    heard: Information = field(default_factory=Information)
    knows_size: bool = False


class Handsets:
    def __init__(self, seed: int, carrier: CarrierSettings) -> None:
        self._carrier = carrier
        self._luck = generator(seed, Stream.BLOCK_ERRORS)
        self._losses = generator(seed, Stream.FEEDBACK_LOSS)

    def expect(self, block: Block) -> Reception:
        return Reception(block, self._luck.random())

    def receive(self, reception: Reception, grant: Grant, information: Information) -> str:
        """Return the feedback as the gNB hears it: "ack", "nack" or "dtx"."""
        carrier, (grant_draw, feedback_draw) = self._carrier, self._losses.random(2)
        if grant_draw < carrier.missed_grants:
            return "dtx"
        reception.knows_size |= grant.mcs <= TOP_MCS[carrier.mcs_table]
        if reception.knows_size:
            reception.heard = reception.heard.plus(information)
            if reception.luck >= block_error_rate(reception.heard, grant.tbs_bits):
                reception.block.is_decoded = True
        if feedback_draw < carrier.feedback_loss:
            return "dtx"
        return "ack" if reception.block.is_decoded else "nack"
