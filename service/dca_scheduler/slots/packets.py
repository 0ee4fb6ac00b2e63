"""Small packets beside bulk data, at little cost to it.

Where the cell has layers to spare, packets lie side by side in *lanes*: DMRS ports of their own,
under the first group. A packet then takes one layer on the few PRBs that it needs, and splits
nothing. Otherwise they get PRBs of their own at the start of the band, and the groups get the rest.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Ints, Record, Table, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.slots.allocation import Pairing, allocate, group_end, needed_prbs
from dca_scheduler.slots.candidates import Candidates, fewest_layers, lone_efficiency
from dca_scheduler.slots.grid import Grid, data_res, subbands_in
from dca_scheduler.slots.groups import GRANT, assign_ports, lane_ports
from dca_scheduler.slots.link_adaptation import efficiency_at
from dca_scheduler.slots.selection import Search, add, clear

DEADLINE_MARGIN = 10 ** (2 / 10)  # on the SINR of a packet that is due
# Tuning choices.
_MOST_LANES, _FEWEST_LAYERS = 3, 6
_CHEAP_SHARE = 0.05  # of the band: so little costs less than a lane's DMRS may
_BEST_EFFORT_SHARE = 0.25  # of the band, for packets that are not due
_ROOM = 1.2  # of a packet's bits, for a SINR that turns out lower than the search took it
_USUAL_LAYERS, _USUAL_RETENTION = 6, 0.5  # of a group, and of a beam under it
_MOST_POWER = 4.0  # of a packet, over the mean of the group's layers


@inner_loop
def _margin(candidates: Candidates, ue: int) -> float:
    return DEADLINE_MARGIN if candidates.is_due[ue] else 1.0


@inner_loop
def _prbs_at(grid: Grid, candidates: Candidates, ue: int, efficiency: float) -> int:
    prbs = _ROOM * candidates.packet_bits[ue] / max(efficiency * data_res(grid, 0, 1), 1e-3)
    return subbands_in(grid, math.ceil(min(prbs, 1e6))) * grid.subband_prbs


@inner_loop
def _usual_lane_prbs(grid: Grid, candidates: Candidates, search: Search, ue: int) -> int:
    """Return about the PRBs that the packet needs under a group, before that is known."""
    leakage = 0.0
    for layer in range(candidates.layers):
        leakage += search.leakage[ue, layer] / candidates.layers
    beam = (
        _USUAL_RETENTION * candidates.offset[ue] * candidates.beam_snr[candidates.first_layer[ue]]
    )
    sinr = 2 * beam / (_USUAL_LAYERS * (1 + leakage) * _margin(candidates, ue))
    return _prbs_at(grid, candidates, ue, efficiency_at(sinr))


@inner_loop
def _choose_lanes(grid: Grid, candidates: Candidates, pairing: Pairing, prbs: int) -> int:
    """Return how many lanes to keep free, and leave `may_underlay` set for the packets in them."""
    lone_prbs = lane_prbs = 0.0
    for ue in range(candidates.ues):
        if candidates.may_underlay[ue]:
            own_prbs = _usual_lane_prbs(grid, candidates, pairing.search, ue)
            candidates.may_underlay[ue] = own_prbs <= prbs
            chance = (own_prbs <= prbs) * (0.5 if candidates.has_bulk[ue] else 1.0)
            lone_prbs += chance * _prbs_at(grid, candidates, ue, lone_efficiency(candidates, ue))
            lane_prbs += chance * own_prbs
    lanes = min(
        math.ceil(lane_prbs / prbs), _MOST_LANES, grid.max_layers - MOST_RANK, grid.max_ues - 1
    )
    has_layers = grid.max_layers >= _FEWEST_LAYERS and not pairing.is_semi_orthogonal
    lanes *= has_layers and lone_prbs > _CHEAP_SHARE * grid.prbs
    for ue in range(candidates.ues):
        candidates.may_underlay[ue] *= lanes > 0
    return lanes


@inner_loop
def _size(grid: Grid, candidates: Candidates, grants: Table, free_prbs: int) -> int:
    """Return the PRBs that the one grant needs for its packet alone. From now on that is all that
    its UE has pending."""
    ue = grants[0]["candidate"]
    if not candidates.retransmit_bits[ue]:
        candidates.pending_bits[ue] = candidates.packet_bits[ue]
    candidates.ample_bits[ue] = _ROOM * candidates.packet_bits[ue]
    return needed_prbs(grid, candidates, grants, free_prbs, True)


@inner_loop
def _fits(grid: Grid, candidates: Candidates, grant: Record) -> bool:
    needed = fewest_layers(grid, candidates, grant["candidate"], grant["layout"], grant["prbs"])
    return bool(needed <= grant["layers"])


@inner_loop
def _roomiest_run(runs: Ints, end_prb: int, prbs: int) -> tuple[int, int]:
    """Return the lowest run that has so many PRBs under `end_prb`, or else the one with most; and
    how many it has."""
    best, best_prbs, best_key = 0, 0, -math.inf
    for run in range(len(runs)):
        free_prbs = min(runs[run, 1], end_prb - runs[run, 0])
        key = 1e3 - runs[run, 0] if free_prbs >= prbs else float(free_prbs)
        if key > best_key:
            best, best_prbs, best_key = run, free_prbs, key
    return best, best_prbs


@inner_loop
def _place_alone(grid: Grid, candidates: Candidates, ue: int, runs: Ints, grants: Table) -> bool:
    """Take the packet's PRBs from the start of a run, and write its grant as the only one."""
    grant, efficiency = grants[0], lone_efficiency(candidates, ue)
    wanted_prbs = _prbs_at(grid, candidates, ue, efficiency)
    run, free_prbs = _roomiest_run(runs, candidates.end_prb[ue], wanted_prbs)
    if free_prbs <= 0:
        return False
    rank = candidates.lone_rank[ue]
    needs_one_layer = _prbs_at(grid, candidates, ue, efficiency / rank) == grid.subband_prbs
    grant["candidate"], grant["packet_power"] = ue, 1.0
    grant["layers"] = 1 if needs_one_layer and not candidates.retransmit_bits[ue] else rank
    grant["sinr"] = candidates.lone_sinr[ue] / _margin(candidates, ue)
    assign_ports(grid, grants)
    grant["first_prb"], grant["prbs"] = runs[run, 0], _size(grid, candidates, grants, free_prbs)
    if not _fits(grid, candidates, grant):
        return False
    runs[run, 0] += grant["prbs"]
    runs[run, 1] -= grant["prbs"]
    return True


@inner_loop
def _place_all_alone(grid: Grid, candidates: Candidates, runs: Ints, grants: Table) -> int:
    """Return how many were placed. One that finds no room is left to the search."""
    count, best_effort_prbs = 0, 0
    for ue in range(candidates.ues):
        is_allowed = candidates.is_due[ue] or best_effort_prbs < _BEST_EFFORT_SHARE * grid.prbs
        is_alone = candidates.packet_bits[ue] and not candidates.may_underlay[ue]
        if (
            is_alone
            and is_allowed
            and _place_alone(grid, candidates, ue, runs, grants[count : count + 1])
        ):
            best_effort_prbs += grants[count]["prbs"] * (not candidates.is_due[ue])
            candidates.is_waiting[ue] = 0
            count += 1
    return count


@inner_loop
def _lane_sinr(candidates: Candidates, search: Search, ue: int, power: float) -> float:
    selection, layer = search.selection, candidates.first_layer[ue]
    beam = candidates.beam_snr[layer] * max(search.span.distances[layer], 0.0)
    noise = selection.power + power + selection.leaked[ue]
    return float(candidates.offset[ue] * power * beam / noise / _margin(candidates, ue))


@inner_loop
def _place_in_lane(
    grid: Grid, candidates: Candidates, search: Search, free_prbs: int, grants: Table
) -> bool:
    """Give the one grant the least power with which it needs half of the group's PRBs or fewer."""
    grant, ue = grants[0], grants[0]["candidate"]
    mean_power = power = search.selection.power / search.selection.size
    while True:
        sinr = _lane_sinr(candidates, search, ue, power)
        prbs = _prbs_at(grid, candidates, ue, efficiency_at(sinr))
        if 2 * prbs <= search.selection.prbs or power >= _MOST_POWER * mean_power:
            break
        power *= 2
    if prbs > free_prbs:
        return False
    grant["layers"], grant["sinr"], grant["packet_power"] = 1, sinr, power
    grant["prbs"] = _size(grid, candidates, grants, free_prbs)
    return _fits(grid, candidates, grant)


@inner_loop
def _select_group(grid: Grid, candidates: Candidates, search: Search, group: Table) -> bool:
    """False: its UE has no known beam, so nothing can go under it."""
    clear(grid, candidates, search, group[0]["prbs"])
    for grant in group:
        ue = grant["candidate"]
        for layer in range(min(grant["layers"], candidates.max_rank[ue])):
            add(candidates, search, candidates.first_layer[ue] + layer)
    return search.selection.size > 0


@kernel
def _underlay(
    grid: Grid, candidates: Candidates, search: Search, group: Table, grants: Table
) -> int:
    """Write the grants of the packets that fit under the group, and count them. Each goes into the
    first lane that has room, so that the DMRS need not have the others."""
    used_prbs, count, lanes = np.zeros(grid.lanes, np.int64), 0, 0
    has_beams = _select_group(grid, candidates, search, group)
    for ue in range(candidates.ues if has_beams else 0):
        for lane in range(grid.lanes if candidates.may_underlay[ue] and count < len(grants) else 0):
            grant, free_prbs = grants[count], group[0]["prbs"] - used_prbs[lane]
            grant["candidate"], grant["layout"] = ue, group[0]["layout"]
            if _place_in_lane(grid, candidates, search, free_prbs, grants[count : count + 1]):
                grant["first_prb"], grant["dmrs_ports"] = (
                    group[0]["first_prb"] + used_prbs[lane],
                    lane,
                )
                used_prbs[lane] += grant["prbs"]
                count, lanes = count + 1, max(lanes, lane + 1)
                break
    grid.lanes = lanes
    layout = assign_ports(grid, group)
    for grant in grants[:count]:
        grant["layout"], grant["dmrs_ports"] = layout, lane_ports(grid, group, grant["dmrs_ports"])
    return count


@inner_loop
def _trim(grid: Grid, candidates: Candidates, grants: Table) -> None:
    """A member with a short buffer leaves the rest of its group's PRBs to the others."""
    for row in range(len(grants)):
        grant = grants[row]
        grant["packet_power"] = 0.0
        if not candidates.retransmit_bits[grant["candidate"]]:
            grant["prbs"] = needed_prbs(
                grid, candidates, grants[row : row + 1], grant["prbs"], True
            )


@kernel
def _runs_for_bulk(candidates: Candidates, runs: Ints, most_grants: int) -> Ints:
    """Return the runs, the longest first. If the UE that counts most hears only the lowest PRBs,
    they are cut there, and those under the cut come last."""
    cut_prb, best = 0, -1.0
    for ue in range(candidates.ues):
        merit = candidates.weight[ue] * lone_efficiency(candidates, ue)
        if candidates.is_waiting[ue] and merit > best:
            cut_prb, best = candidates.end_prb[ue], merit
    parts, keys, count = np.empty((2 * len(runs), 2), np.int64), np.empty(2 * len(runs)), 0
    for run in range(len(runs)):
        first_prb, end_prb = runs[run, 0], runs[run, 0] + runs[run, 1]
        middle_prb = min(max(cut_prb, first_prb), end_prb)
        for start, end in ((first_prb, middle_prb), (middle_prb, end_prb)):
            is_above = start >= cut_prb
            if end > start and not (is_above and most_grants == 1):
                parts[count, 0], parts[count, 1] = start, end - start
                keys[count] = end - start + 1e3 * is_above
                count += 1
    ordered = np.empty((count, 2), np.int64)
    for place, part in enumerate(falling_order(keys[:count])):
        ordered[place, 0], ordered[place, 1] = parts[part, 0], parts[part, 1]
    return ordered


@kernel
def plan_slot(grid: Grid, candidates: Candidates, pairing: Pairing, free_runs: Ints) -> Table:
    """Return all grants. The grid is narrowed for the search, and is left as it was."""
    limits = grid.max_grants, grid.max_layers, grid.max_ues
    runs, grants = free_runs.copy(), np.empty(min(grid.max_grants, candidates.ues), GRANT)
    lanes = _choose_lanes(grid, candidates, pairing, runs[0, 1])
    count, lane_grants = _place_all_alone(grid, candidates, runs, grants), 0
    for ue in range(candidates.ues):
        if candidates.may_underlay[ue]:
            candidates.is_waiting[ue] = candidates.has_bulk[ue]
            lane_grants += 1
    grid.max_grants -= count + lane_grants
    grid.lanes, grid.max_layers, grid.max_ues = lanes, grid.max_layers - lanes, grid.max_ues - lanes
    bulk = allocate(grid, candidates, pairing, _runs_for_bulk(candidates, runs, grid.max_grants))
    grid.max_grants, grid.max_layers, grid.max_ues = limits
    for grant in bulk:
        candidates.may_underlay[grant["candidate"]] = 0
    if lanes and len(bulk):
        group, room = bulk[: group_end(bulk, 0)], grants[count : len(grants) - len(bulk)]
        count += _underlay(grid, candidates, pairing.search, group, room)
    grid.lanes = 0
    _trim(grid, candidates, bulk)
    for row in range(len(bulk)):
        grants[count + row] = bulk[row]
    return grants[: count + len(bulk)]
