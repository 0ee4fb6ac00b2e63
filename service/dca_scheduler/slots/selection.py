"""A set of layers that would share some PRBs, and its weighted sum rate as layers join and leave.

`candidates` has the SINR model. `radio.span` keeps what zero-forcing leaves of each beam.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel, record_of
from dca_scheduler.nr.mcs import EFFICIENCIES
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.span import Gram, Span, entry, gram_of, join, leave
from dca_scheduler.slots.candidates import MOST_LAYERS, Candidates, fewest_layers, top_efficiency
from dca_scheduler.slots.grid import NO_LAYOUT, Grid, data_res
from dca_scheduler.slots.link_adaptation import efficiency_at, sinr_for

NO_LAYER = -1
_OWN_SHARE = 1e-6  # of any direction, beside all others: repeated ones can then be inverted too
_LOWEST_EFFICIENCY = EFFICIENCIES[1, 0]  # under MCS 0's, a layer in a group earns nothing


class Selection:
    """The set, as a `record_of`. Its layers are the first `size` members of the span."""

    size: int
    ues: int
    power: float  # of all its layers
    prbs: int
    layout: int  # of the DMRS
    rank: Ints  # for each UE
    leaked: Floats  # for each UE: Σ p_i leakage_i
    scores: Floats  # for each layer: the weighted sum rate, were it to join
    # For each layer, were it its UE's last:
    gain: Floats  # offset · loss^(ν − 1) · p
    useful: Floats  # the most bits per RE that each of the UE's layers can put to use


SELECTION = record_of(Selection, MOST_LAYERS)


class Search(NamedTuple):
    span: Span
    gram: Gram
    leakage: Floats  # [UE, layer]: the INR that the layer would cause there with the whole power
    selection: Selection


@kernel
def gram_of_layers(directions: Table, rows: Ints) -> Gram:
    """`rows` has each layer's row of `directions`."""
    return gram_of(directions, rows, np.full(len(rows), 1 - _OWN_SHARE))


@inner_loop
def clear(grid: Grid, candidates: Candidates, search: Search, prbs: int) -> None:
    selection = search.selection
    selection.size = selection.ues = 0
    selection.power, selection.prbs, selection.layout = 0.0, prbs, NO_LAYOUT
    set_layout(grid, candidates, selection, 0)
    for ue in range(candidates.ues):
        selection.rank[ue], selection.leaked[ue] = 0, 0.0
    for layer in range(candidates.layers):
        ue = candidates.ue[layer]
        gain = candidates.offset[ue] * candidates.power[layer]
        if layer > candidates.first_layer[ue]:
            gain = selection.gain[layer - 1] * candidates.rank_loss[ue]
        selection.gain[layer], search.span.distances[layer] = gain, 1.0


@inner_loop
def set_layout(grid: Grid, candidates: Candidates, selection: Selection, layout: int) -> None:
    if layout not in (selection.layout, NO_LAYOUT):
        for layer in range(candidates.layers):
            selection.useful[layer] = _useful_efficiency(
                grid, candidates, layer, layout, selection.prbs
            )
    selection.layout = layout


@inner_loop
def _count(candidates: Candidates, search: Search, layer: int, change: int) -> None:
    selection, own = search.selection, candidates.ue[layer]
    power = change * candidates.power[layer]
    selection.ues += int(selection.rank[own] == 0) - int(selection.rank[own] + change == 0)
    selection.rank[own] += change
    selection.size += change
    selection.power += power
    for ue in range(candidates.ues):
        selection.leaked[ue] = max(selection.leaked[ue] + power * search.leakage[ue, layer], 0.0)


@inner_loop
def add(candidates: Candidates, search: Search, layer: int) -> None:
    distances = search.span.distances
    distances[layer] = max(distances[layer], _OWN_SHARE)  # which rounding may have taken it under
    join(search.span, search.selection.size, search.gram, layer)
    _count(candidates, search, layer, 1)


@inner_loop
def remove(candidates: Candidates, search: Search, member: int) -> None:
    layer = search.span.members[member]
    leave(search.span, search.selection.size, member)
    _count(candidates, search, layer, -1)


@inner_loop
def _chance_share(grid: Grid, candidates: Candidates, size: int) -> float:
    """Of a beam's gain, zero-forcing among k unknown channels leaves about (M − k + ½) / M."""
    return 1.0 if candidates.has_directions or size == 1 else 1 - (size - 0.5) / grid.antennas


@inner_loop
def _useful_efficiency(
    grid: Grid, candidates: Candidates, layer: int, layout: int, prbs: int
) -> float:
    ue = candidates.ue[layer]
    rank = layer - candidates.first_layer[ue] + 1
    pending = candidates.pending_bits[ue] / (data_res(grid, layout, prbs) * rank)
    useful = min(top_efficiency(candidates, ue), pending)
    if candidates.retransmit_bits[ue]:
        needed = math.ceil(fewest_layers(grid, candidates, ue, layout, prbs))
        # Too few layers for the TB earn a part, or the search would never take the first.
        useful *= (needed <= candidates.max_rank[ue]) * min(rank / needed, 1.0) ** 2
    return float(useful)


@inner_loop
def _earned(sinr: float, useful_efficiency: float) -> float:
    efficiency = efficiency_at(sinr)
    return float(min(efficiency, useful_efficiency) * (efficiency >= _LOWEST_EFFICIENCY))


@inner_loop
def member_sinr(
    grid: Grid, candidates: Candidates, search: Search, member: int, leaver: int
) -> float:
    """Return a member's SINR, were the member `leaver` to go. That may be `NO_LAYER`."""
    selection, inverse = search.selection, search.span.inverse
    layer = search.span.members[member]
    ue, size = candidates.ue[layer], selection.size
    rank, diagonal = selection.rank[ue], inverse[member, member].real
    power, leaked = selection.power, selection.leaked[ue]
    if leaver != NO_LAYER:
        gone = search.span.members[leaver]
        size, rank = size - 1, rank - (candidates.ue[gone] == ue)
        diagonal -= squared(inverse[member, leaver]) / inverse[leaver, leaver].real
        power -= candidates.power[gone]
        leaked = max(leaked - candidates.power[gone] * search.leakage[ue, gone], 0.0)
    beam = candidates.beam_snr[layer] * _chance_share(grid, candidates, size) / max(diagonal, 1.0)
    signal = selection.gain[candidates.first_layer[ue] + rank - 1] * (
        beam + candidates.spill_snr[layer]
    )
    return float(signal / (power + leaked))


@inner_loop
def sum_rate(grid: Grid, candidates: Candidates, search: Search, leaver: int) -> float:
    """Return the weighted bits per RE, were the member `leaver` to go. That may be `NO_LAYER`."""
    selection, members = search.selection, search.span.members
    leaving_ue = NO_LAYER if leaver == NO_LAYER else candidates.ue[members[leaver]]
    total = 0.0
    for member in range(selection.size):
        if member != leaver:
            ue = candidates.ue[members[member]]
            rank = selection.rank[ue] - (ue == leaving_ue)
            useful = selection.useful[candidates.first_layer[ue] + rank - 1]
            sinr = member_sinr(grid, candidates, search, member, leaver)
            total += candidates.weight[ue] * _earned(sinr, useful)
    return total


@inner_loop
def score_candidates(grid: Grid, candidates: Candidates, search: Search, planned: int) -> None:
    """Fill in `scores`. A set of under `planned` layers shares the power as if it had so many."""
    selection, distances = search.selection, search.span.distances
    dilution = max(planned / (selection.size + 1), 1.0)
    chance = _chance_share(grid, candidates, selection.size + 1)
    scores = selection.scores
    for layer in range(candidates.layers):  # apart, since these look-ups would stop the SIMD
        scores[layer] = selection.leaked[candidates.ue[layer]]
    for layer in range(candidates.layers):
        beam = candidates.beam_snr[layer] * chance * max(distances[layer], 0.0)
        signal = selection.gain[layer] * (beam + candidates.spill_snr[layer])
        noise = dilution * (selection.power + candidates.power[layer] + scores[layer])
        scores[layer] = _earned(signal / noise, selection.useful[layer])
    for layer in range(candidates.layers):
        scores[layer] *= candidates.weight[candidates.ue[layer]]
    for member in range(selection.size):
        _add_member_to_scores(candidates, search, member, chance, dilution)


@inner_loop
def _add_member_to_scores(
    candidates: Candidates, search: Search, member: int, chance: float, dilution: float
) -> None:
    """Add what the member would earn beside each candidate. The loop runs in SIMD."""
    (members, coefficients, distances, inverse), selection = search.span, search.selection
    own = members[member]
    ue = candidates.ue[own]
    rank, weight = selection.rank[ue], candidates.weight[ue]
    last = candidates.first_layer[ue] + rank - 1
    sibling = last + (rank < candidates.max_rank[ue])  # the UE's next layer, if it has one
    gain, sibling_gain = selection.gain[last], selection.gain[sibling]
    useful, sibling_useful = selection.useful[last], selection.useful[sibling]
    beam, spill = chance * candidates.beam_snr[own], candidates.spill_snr[own]
    diagonal, noise = max(inverse[member, member].real, 1.0), selection.power + selection.leaked[ue]
    for layer in range(candidates.layers):
        # The inverse's diagonal would be `stretch` / `distance`: so one division serves both.
        distance = max(distances[layer], _OWN_SHARE)
        stretch = diagonal * distance + squared(entry(coefficients, member, layer))
        signal = (sibling_gain if layer == sibling else gain) * (beam * distance + spill * stretch)
        added = candidates.power[layer] * (1 + search.leakage[ue, layer])
        sinr = signal / (dilution * stretch * (noise + added))
        earned = _earned(sinr, sibling_useful if layer == sibling else useful)
        selection.scores[layer] += weight * earned


@inner_loop
def list_ranks(candidates: Candidates, search: Search, group: Table) -> None:
    """Write the set's UEs and their ranks into the first rows of `group`."""
    count = 0
    for member in range(search.selection.size):
        layer = search.span.members[member]
        ue = candidates.ue[layer]
        if layer == candidates.first_layer[ue]:
            group[count]["candidate"], group[count]["layers"] = ue, search.selection.rank[ue]
            count += 1


@inner_loop
def ue_sinr(grid: Grid, candidates: Candidates, search: Search, ue: int) -> float:
    """Return the one SINR that would give each of the UE's layers their mean rate."""
    efficiency, rank = 0.0, search.selection.rank[ue]
    for member in range(search.selection.size):
        if candidates.ue[search.span.members[member]] == ue:
            sinr = member_sinr(grid, candidates, search, member, NO_LAYER)
            if rank == 1:
                return sinr
            efficiency += efficiency_at(sinr)
    return sinr_for(efficiency / rank)
