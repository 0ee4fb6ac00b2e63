"""Each subband's precoders, and the SINR that each UE should get from them.

The precoder is regularized zero-forcing on the directions of the layers that are on the subband.
The SINR is that of `reception`, averaged over fixed draws of what is unknown of the channel.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Record, Table, Vectors, inner_loop, kernel
from dca_scheduler.nr.dmrs import MOST_PORTS, MOST_RANK
from dca_scheduler.radio.vectors import (
    combine,
    energy,
    factorize,
    project,
    set_rows,
    set_scaled,
    solve_lower,
    solve_upper,
)
from dca_scheduler.slots.beliefs import (
    DRAWS,
    Beliefs,
    draw_channel,
    find_layers,
    known_antennas,
    predict_channel,
    subbands_of,
)
from dca_scheduler.slots.reception import (
    Receiver,
    efficiency_of,
    mean_power,
    new_receiver,
    receive,
)

# A tuning choice: leakage is weighed at this share, since receivers reject some of it.
_LEAKAGE_WEIGHT = 0.3
_LEAST_LOADING = 1e-4
_FEWEST_DRAWS = 8
WHOLE_POWER = 1 - 1e-5  # so that rounding never takes a subband over 1

# A grant as precoding sees it. It fills in the last three fields.
BEAM = np.dtype(
    [
        ("ue", np.int64),  # its row of the beliefs
        ("layers", np.int64),
        ("first_subband", np.int64),
        ("subbands", np.int64),
        ("power", np.float64),  # of each layer; only ratios matter
        ("offset", np.float64),  # a factor on its SINR
        ("start", np.int64),  # of its part of the precoders
        ("draws", np.int64),
        ("irc_efficiency", np.float64),  # of a layer, summed over the draws
        ("plain_efficiency", np.float64),
    ]
)


class Workspace(NamedTuple):
    """Scratch for one subband."""

    means: Vectors  # [UE, UE antenna, antenna]
    directions: Vectors  # [layer, antenna]
    precoders: Vectors  # [layer, antenna]
    channel: Vectors  # [UE antenna, antenna]
    parts: Vectors  # two square tables of inner products
    gains: Floats
    powers: Floats
    gram: Complexes
    column: Complexes
    receiver: Receiver


@kernel
def new_workspace(antennas: int) -> Workspace:
    return Workspace(
        np.empty((MOST_PORTS, MOST_RANK, antennas), np.complex64),
        np.empty((MOST_PORTS, antennas), np.complex64),
        np.empty((MOST_PORTS, antennas), np.complex64),
        np.empty((MOST_RANK, antennas), np.complex64),
        np.empty((2, MOST_PORTS, MOST_PORTS), np.complex64),
        np.empty(MOST_PORTS),
        np.empty(MOST_PORTS),
        np.empty((MOST_PORTS, MOST_PORTS), np.complex128),
        np.empty(MOST_PORTS, np.complex128),
        new_receiver(),
    )


@inner_loop
def _is_on(beam: Record, subband: int) -> bool:
    return bool(0 <= subband - beam["first_subband"] < beam["subbands"])


@inner_loop
def _gather_layers(beliefs: Beliefs, beams: Table, subband: int, work: Workspace) -> int:
    """Find the directions, SNRs and shares of the power of the subband's layers, and count them."""
    count, present, total_power = 0, 0, 0.0
    for beam in beams:
        if _is_on(beam, subband):
            ue, end = beam["ue"], count + beam["layers"]
            known = predict_channel(beliefs, ue, subband, work.means[present])
            mean, gains = work.means[present, :known], work.gains[count:end]
            find_layers(beliefs, ue, mean, work.directions[count:end], gains, work.parts)
            for layer in range(count, end):
                work.gains[layer] *= beliefs.table[ue]["snr"]
                work.powers[layer] = beam["power"]
                total_power += beam["power"]
            count, present = end, present + 1
    for layer in range(count):
        work.powers[layer] *= WHOLE_POWER / total_power
    return count


@inner_loop
def _zero_force(work: Workspace, layers: int) -> None:
    """W = D (Dᴴ D + Λ)⁻¹, each column at its layer's power. Λ is larger for a layer of low SNR,
    which noise would spoil more than leakage does."""
    directions, precoders = work.directions[:layers], work.precoders[:layers]
    gram, column, parts = work.gram, work.column, work.parts[0]
    project(directions, directions, parts)
    for layer in range(layers):
        for other in range(layer):
            gram[layer, other] = parts[other, layer]
        snr = _LEAKAGE_WEIGHT * work.powers[layer] * work.gains[layer]
        gram[layer, layer] = 1 + _LEAST_LOADING + 1 / max(snr, 1e-6)
    factorize(gram, layers)
    for layer in range(layers):
        for other in range(layers):
            column[other] = other == layer
        solve_lower(gram, layers, column)
        solve_upper(gram, layers, column)
        for other in range(layers):
            parts[layer, other] = column[other] * ((other != layer) / column[layer].real)
    set_rows(precoders, directions, 1.0)
    combine(precoders, parts, directions)
    for layer in range(layers):
        amplitude = math.sqrt(work.powers[layer] / max(energy(precoders[layer]), 1e-30))
        set_scaled(precoders[layer], precoders[layer], amplitude)


@inner_loop
def _rate_draws(
    beliefs: Beliefs,
    beam: Record,
    subband: int,
    mean: Vectors,
    first: int,
    layers: int,
    work: Workspace,
) -> None:
    """Add this subband's draws to the beam's sums. A narrow grant has several draws on each
    subband, and a wide one skips some subbands."""
    belief, receiver = beliefs.table[beam["ue"]], work.receiver
    is_skipped = (subband - beam["first_subband"]) % -(-beam["subbands"] // DRAWS) != 0
    for _ in range(0 if is_skipped else -(-_FEWEST_DRAWS // beam["subbands"])):
        channel = work.channel[: belief["antennas"]]
        draw_channel(beliefs, beam["ue"], mean, beam["draws"], channel, work.parts[0])
        arriving = receiver.arriving[:layers, : len(channel)]
        receive(channel, work.precoders[:layers], belief["snr"], arriving, work.parts[0])
        own = arriving[first : first + beam["layers"]]
        efficiency = efficiency_of(receiver, own, arriving, 1.0, beam["offset"])
        beam["irc_efficiency"] += efficiency
        if len(own) < layers and len(channel) > 1:
            noise = 1 + max(mean_power(arriving) - mean_power(own), 0.0)
            efficiency = efficiency_of(receiver, own, own, noise, beam["offset"])
        beam["plain_efficiency"] += efficiency
        beam["draws"] += 1


@inner_loop
def write_precoder(layers: Vectors, precoders: Vectors, start: int) -> None:
    """From [layer, antenna] to the contract's [antenna, layer]."""
    for layer in range(len(layers)):
        for antenna in range(layers.shape[1]):
            precoders[start + antenna * len(layers) + layer] = layers[layer, antenna]


@inner_loop
def precode(beliefs: Beliefs, beams: Table, precoders: Vectors, work: Workspace) -> None:
    """Write each beam's precoders from its `start` on, as [subband, antenna, layer]."""
    antennas = work.precoders.shape[1]
    for subband in range(subbands_of(beliefs)):
        layers = _gather_layers(beliefs, beams, subband, work)
        _zero_force(work, layers)
        first = present = 0
        for beam in beams:
            if _is_on(beam, subband):
                own = work.precoders[first : first + beam["layers"]]
                start = beam["start"] + (subband - beam["first_subband"]) * antennas * len(own)
                write_precoder(own, precoders, start)
                mean = work.means[present, : known_antennas(beliefs, beam["ue"])]
                _rate_draws(beliefs, beam, subband, mean, first, layers, work)
                first, present = first + len(own), present + 1


@inner_loop
def rate_ranks(beliefs: Beliefs, beam: Record, efficiencies: Floats, work: Workspace) -> None:
    """For a UE that is alone: write a layer's bits per RE at each rank up to the beam's."""
    ue, most, receiver = beam["ue"], beam["layers"], work.receiver
    belief = beliefs.table[ue]
    for rank in range(most):
        efficiencies[rank] = 0.0
    for draw in range(_FEWEST_DRAWS):
        subband = beam["first_subband"] + draw * beam["subbands"] // _FEWEST_DRAWS
        mean = work.means[0, : predict_channel(beliefs, ue, subband, work.means[0])]
        find_layers(beliefs, ue, mean, work.directions[:most], work.gains, work.parts)
        channel = work.channel[: belief["antennas"]]
        draw_channel(beliefs, ue, mean, draw, channel, work.parts[0])
        arriving = receiver.arriving[:most, : len(channel)]
        receive(channel, work.directions[:most], belief["snr"], arriving, work.parts[0])
        for rank in range(1, most + 1):
            own = arriving[:rank]  # each with 1 / rank of the power, which is as much more noise
            efficiency = efficiency_of(receiver, own, own, float(rank), beam["offset"])
            efficiencies[rank - 1] += efficiency / _FEWEST_DRAWS
