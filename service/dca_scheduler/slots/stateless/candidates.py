"""A stateless request's UEs as the slot engine's candidates, of one layer each.

With `radio.aging`'s model, a UE of mean SNR s has a beam of s ρ² ‖h‖². The rest, s (1 − ρ²), is
both what spills onto it from its own layer and what leaks from each other one.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order, scrambled
from dca_scheduler.nr.mcs import TOP_MCS
from dca_scheduler.radio.aging import aged_sinr
from dca_scheduler.request.columns import QUEUE, RETRANSMIT, SINR_OFFSET
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.candidates import (
    LEAST_WEIGHT,
    MISSING_SHARE,
    MOST_LAYERS,
    Candidates,
    lone_bits,
    top_efficiency,
)
from dca_scheduler.slots.grid import Grid, data_res
from dca_scheduler.slots.link_adaptation import Shape, efficiency_at, holds
from dca_scheduler.slots.policies import IN_TURN, whose_turn
from dca_scheduler.slots.stateless.ues import Request, Settings, estimate_of

_FEWEST_KEPT = 128  # candidates, in a cell that has more
_RETRANSMISSION_LIFT = 1.25  # over the best that new data could earn in a full group
_CATCH_UP_SHARE = 1 / 16  # of the slots


@kernel
def retransmit_bits(grid: Grid, settings: Settings, reports: Table, ue: int) -> float:
    """One too large for this slot waits, and does not hold up the UE's new data."""
    tbs, top = float(reports[RETRANSMIT, ue]), int(TOP_MCS[settings.mcs_table])
    shape = Shape(settings.mcs_table, top, int(grid.res_per_prb[0]), grid.prbs, 1)
    return tbs if tbs and holds(shape, top, tbs) else 0.0


@kernel
def _rows_with_data(grid: Grid, settings: Settings, reports: Table) -> Ints:
    rows, count = np.empty(reports.shape[1], np.int64), 0
    for ue in range(len(rows)):
        if reports[QUEUE, ue] > 0 or retransmit_bits(grid, settings, reports, ue):
            rows[count] = ue
            count += 1
    return rows[:count]


@kernel
def _promise(grid: Grid, settings: Settings, request: Request, ue: int) -> float:
    """Return the weighted bits that a UE may earn, partly alone and partly in a full group."""
    if retransmit_bits(grid, settings, request.reports, ue):
        return np.inf
    user, res = request.users[ue], data_res(grid, 0, grid.prbs)
    energy, correlation = estimate_of(settings, request, ue, grid.antennas)
    alone = efficiency_at(aged_sinr(user["snr"], energy, correlation, 1.0))
    paired = efficiency_at(aged_sinr(user["snr"], energy, correlation, 1 / grid.max_layers))
    bits = min(user["queue_bits"], res * alone) / grid.max_layers
    return float(user["weight"] * (bits + min(user["queue_bits"], res * paired)))


@kernel
def shortlist(grid: Grid, settings: Settings, request: Request) -> Ints:
    """Return the UEs with data; of a crowd, those that promise most."""
    rows = _rows_with_data(grid, settings, request.reports)
    keys, room = np.empty(len(rows)), min(max(_FEWEST_KEPT, 2 * grid.max_grants), MOST_LAYERS)
    if settings.grouping == IN_TURN and len(rows):
        for place, ue in enumerate(rows):
            keys[place] = request.users[ue]["id"]
        place = whose_turn(keys, request.slot)
        return rows[place : place + 1]
    if len(rows) <= room:
        return rows
    for place, ue in enumerate(rows):
        keys[place] = _promise(grid, settings, request, ue)
    best = falling_order(keys)[:room]
    for place in range(room):
        best[place] = rows[best[place]]
    return best


@kernel
def _packets_to_send_apart(grid: Grid, settings: Settings, request: Request, rows: Ints) -> Ints:
    """A packet that is paired with a long buffer takes a layer of all its PRBs. So beside long
    buffers it goes alone, where that takes less and the packets together leave half the band."""
    is_apart, packet_prbs, has_long_buffer = np.zeros(len(rows), np.int64), 0.0, False
    for place, ue in enumerate(rows):
        energy, correlation = estimate_of(settings, request, ue, grid.antennas)
        sinr = aged_sinr(request.users[ue]["snr"], energy, correlation, 1.0)
        sinr *= math.exp(request.reports[SINR_OFFSET, ue] * NEPERS_PER_DB)
        subband_bits = max(efficiency_at(sinr) * data_res(grid, 0, grid.subband_prbs), 1e-9)
        prbs = np.ceil(request.users[ue]["queue_bits"] / subband_bits) * grid.subband_prbs
        is_apart[place] = prbs * grid.max_layers < grid.prbs
        packet_prbs += prbs * is_apart[place]
        has_long_buffer |= prbs > grid.prbs
    if not has_long_buffer or 2 * packet_prbs > grid.prbs:
        is_apart[:] = 0
    return is_apart


@kernel
def _add_ue(
    grid: Grid,
    settings: Settings,
    request: Request,
    row: int,
    may_pair: bool,
    candidates: Candidates,
) -> None:
    ue, reports, snr = candidates.ues, request.reports, request.users[row]["snr"]
    energy, correlation = estimate_of(settings, request, row, grid.antennas)
    tbs = retransmit_bits(grid, settings, reports, row)
    candidates.ues += 1
    candidates.row[ue], candidates.weight[ue] = row, request.users[row]["weight"]
    candidates.retransmit_bits[ue], candidates.fewest_res[ue] = tbs, 0.0
    candidates.pending_bits[ue] = MISSING_SHARE * tbs if tbs else reports[QUEUE, row]
    candidates.ample_bits[ue] = tbs if tbs else reports[QUEUE, row]
    candidates.end_prb[ue], candidates.is_waiting[ue] = grid.prbs, 1
    candidates.mcs_table[ue] = settings.mcs_table
    candidates.max_mcs[ue] = TOP_MCS[settings.mcs_table]
    candidates.offset[ue] = math.exp(reports[SINR_OFFSET, row] * NEPERS_PER_DB)
    candidates.lone_rank[ue], candidates.rank_loss[ue] = 1, 1.0
    candidates.lone_sinr[ue] = candidates.offset[ue] * aged_sinr(snr, energy, correlation, 1.0)
    candidates.first_layer[ue] = candidates.layers
    candidates.max_rank[ue] = may_pair and energy > 0
    if candidates.max_rank[ue]:
        layer = candidates.layers
        candidates.layers += 1
        candidates.ue[layer], candidates.power[layer] = ue, 1.0
        candidates.beam_snr[layer] = snr * correlation * energy
        candidates.spill_snr[layer] = snr * (1 - correlation)


@inner_loop
def _normalize_weights(candidates: Candidates) -> None:
    top_weight = 0.0
    for ue in range(candidates.ues):
        top_weight = max(top_weight, candidates.weight[ue])
    for ue in range(candidates.ues):
        candidates.weight[ue] = LEAST_WEIGHT + candidates.weight[ue] / max(top_weight, 1e-300)


@inner_loop
def _best_paired_bits(grid: Grid, candidates: Candidates) -> float:
    """Return the most weighted bits that any UE could earn in a full group."""
    best, res = 0.0, data_res(grid, 0, grid.prbs)
    for ue in range(candidates.ues):
        sinr = candidates.lone_sinr[ue] / grid.max_layers
        if candidates.max_rank[ue]:
            spill = candidates.spill_snr[candidates.first_layer[ue]]
            sinr /= 1 + spill * (1 - 1 / grid.max_layers)
        bits = res * min(efficiency_at(sinr), top_efficiency(candidates, ue))
        best = max(best, candidates.weight[ue] * min(candidates.pending_bits[ue], bits))
    return best


@inner_loop
def _lift_retransmissions(grid: Grid, candidates: Candidates, slot: int) -> None:
    """A failed TB holds up all of its UE's later ones, so it goes ahead of new data.

    One that fits no group earns less than a group does, and could wait for ever. A request does
    not say how long it has, so in some slots it outweighs a whole group.
    """
    best = _best_paired_bits(grid, candidates)
    catch_up = 2 * grid.max_layers if scrambled(slot) > 1 - _CATCH_UP_SHARE else 1
    for ue in range(candidates.ues):
        if candidates.retransmit_bits[ue]:
            own = max(candidates.weight[ue] * lone_bits(grid, candidates, ue, grid.prbs), 1e-300)
            lift = min(max(_RETRANSMISSION_LIFT * best / own, 1.0), 1e9)
            candidates.weight[ue] *= catch_up * lift


@kernel
def fill_candidates(
    grid: Grid, settings: Settings, request: Request, rows: Ints, candidates: Candidates
) -> Floats:
    """Return the leakage, [UE, layer]."""
    candidates.ues = candidates.layers = 0
    candidates.has_directions = request.channel.directions.shape[1] > 0
    candidates.planned_layers = grid.max_layers // 2
    is_apart = _packets_to_send_apart(grid, settings, request, rows)
    for place in range(len(rows)):
        _add_ue(grid, settings, request, rows[place], not is_apart[place], candidates)
    _normalize_weights(candidates)
    _lift_retransmissions(grid, candidates, request.slot)
    leakage = np.zeros((candidates.ues, candidates.layers))
    for own in range(candidates.layers):
        ue = candidates.ue[own]
        for layer in range(candidates.layers):
            leakage[ue, layer] = candidates.spill_snr[own] * (layer != own)
    return leakage
