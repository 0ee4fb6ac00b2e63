"""Filling the free PRBs with groups.

The best group for all of them comes first, and takes the PRBs that it needs. The next takes what
it needs of the rest, and so on. A long buffer in the first group would shut out short ones that
earn more for each PRB. So the allocation is tried again with the first group limited to 75% and
50% of the PRBs, and the best is kept.
"""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table, inner_loop, kernel
from dca_scheduler.slots.candidates import (
    Candidates,
    fewest_layers,
    lone_efficiency,
    top_efficiency,
)
from dca_scheduler.slots.grid import Grid, data_res, subbands_in
from dca_scheduler.slots.groups import GRANT, shape_of
from dca_scheduler.slots.link_adaptation import efficiency_at, holds, largest_tbs, supported_mcs
from dca_scheduler.slots.pairing import BETTER, best_group, semi_orthogonal_group
from dca_scheduler.slots.selection import Search

_FIRST_GROUP_SHARES = (0.75, 0.5)


class Pairing(NamedTuple):
    """How groups are made."""

    search: Search
    is_semi_orthogonal: bool  # or else by weighted sum rate
    correlation_limit: float


@kernel
def _next_group(
    grid: Grid, candidates: Candidates, pairing: Pairing, prbs: int, room: Table
) -> Table:
    """Return the start of `room`, with the best group of the UEs that have no grant yet."""
    search, trial = pairing.search, np.empty(len(room), GRANT)
    if pairing.is_semi_orthogonal:
        limit = pairing.correlation_limit
        size = semi_orthogonal_group(grid, candidates, search, prbs, limit, room, trial)
    else:
        size = best_group(grid, candidates, search, prbs, room, trial)
    _mark(candidates, room[:size], False)
    return room[:size]


@inner_loop
def _mark(candidates: Candidates, grants: Table, is_open: bool) -> None:
    for member in range(len(grants)):
        candidates.is_open[grants[member]["candidate"]] = is_open


@inner_loop
def _is_enough(grid: Grid, candidates: Candidates, group: Table, prbs: int, is_ample: bool) -> bool:
    for member in range(len(group)):
        grant, ue = group[member], group[member]["candidate"]
        shape = shape_of(grid, candidates, grant, prbs)
        bits = candidates.ample_bits[ue] if is_ample else candidates.pending_bits[ue]
        if largest_tbs(shape, grant["sinr"]) < bits:
            return False
        if shape.layers * prbs * shape.res_per_prb < candidates.fewest_res[ue]:
            return False
        tbs = candidates.retransmit_bits[ue]
        if tbs and not holds(shape, supported_mcs(shape, grant["sinr"]), tbs):
            return False
    return True


@inner_loop
def needed_prbs(
    grid: Grid, candidates: Candidates, group: Table, free_prbs: int, is_ample: bool
) -> int:
    """Return the fewest whole subbands that hold every member's bits, or else all that is free."""
    if not _is_enough(grid, candidates, group, free_prbs, is_ample):
        return free_prbs
    too_few, enough = 0, subbands_in(grid, free_prbs)
    while enough - too_few > 1:
        subbands = (too_few + enough) // 2
        if _is_enough(grid, candidates, group, subbands * grid.subband_prbs, is_ample):
            enough = subbands
        else:
            too_few = subbands
    return min(enough * grid.subband_prbs, free_prbs)


@inner_loop
def _place(group: Table, first_prb: int, prbs: int) -> None:
    for member in range(len(group)):
        group[member]["first_prb"], group[member]["prbs"] = first_prb, prbs


@inner_loop
def group_end(grants: Table, start: int) -> int:
    """Return the row after the last of the group that begins at the row `start`."""
    end = start + 1
    while end < len(grants) and grants[end]["first_prb"] == grants[start]["first_prb"]:
        end += 1
    return end


@inner_loop
def _weighted_bits(grid: Grid, candidates: Candidates, grants: Table) -> float:
    """Negative: some grant has no room for its TB."""
    total = 0.0
    for row in range(len(grants)):
        grant, ue = grants[row], grants[row]["candidate"]
        if fewest_layers(grid, candidates, ue, grant["layout"], grant["prbs"]) > grant["layers"]:
            return -1.0
        efficiency = min(efficiency_at(grant["sinr"]), top_efficiency(candidates, ue))
        bits = grant["layers"] * efficiency * data_res(grid, grant["layout"], grant["prbs"])
        total += candidates.weight[ue] * min(candidates.pending_bits[ue], bits)
    return total


@kernel
def _beside(
    grid: Grid, candidates: Candidates, pairing: Pairing, first_group: Table, prbs: int, room: Table
) -> Table:
    """Fill a run of `prbs` around a first group whose own `prbs` are set. Return the grants.

    The first group is placed last, so that it has the short subband at the band's end.
    """
    count, first_prb = len(first_group), 0
    for member in range(count):
        room[member] = first_group[member]
    others_end = (prbs - first_group[0]["prbs"]) // grid.subband_prbs * grid.subband_prbs
    while first_prb < others_end and count < len(room):
        group = _next_group(grid, candidates, pairing, others_end - first_prb, room[count:])
        if len(group) == 0:
            break
        _place(
            group, first_prb, needed_prbs(grid, candidates, group, others_end - first_prb, False)
        )
        first_prb += group[0]["prbs"]
        count += len(group)
    own_prbs = needed_prbs(grid, candidates, first_group, prbs - first_prb, False)
    _place(room[: len(first_group)], first_prb, own_prbs)
    return room[:count]


@inner_loop
def _count_short(grid: Grid, candidates: Candidates, prbs: int) -> tuple[int, int]:
    """Count what would need under half of the PRBs: buffers, and failed TBs that have no grant."""
    buffers = retransmissions = 0
    for ue in range(candidates.ues):
        half_bits = lone_efficiency(candidates, ue) * data_res(grid, 0, prbs) / 2
        if candidates.is_waiting[ue] and candidates.pending_bits[ue] < half_bits:
            buffers += candidates.retransmit_bits[ue] == 0
            retransmissions += candidates.retransmit_bits[ue] > 0 and candidates.is_open[ue] != 0
    return buffers, retransmissions


@kernel
def _fill_run(
    grid: Grid, candidates: Candidates, pairing: Pairing, prbs: int, most_grants: int
) -> Table:
    """Return the grants for a run of free PRBs, which they count from 0."""
    first_group = _next_group(grid, candidates, pairing, prbs, np.empty(most_grants, GRANT))
    if len(first_group) == 0:
        return first_group
    _place(first_group, 0, needed_prbs(grid, candidates, first_group, prbs, False))
    best = _beside(grid, candidates, pairing, first_group, prbs, np.empty(most_grants, GRANT))
    buffers, retransmissions = _count_short(grid, candidates, prbs)
    if pairing.is_semi_orthogonal or buffers + retransmissions == 0 or candidates.ues == 1:
        return best
    best_bits = _weighted_bits(grid, candidates, best)
    for share in _FIRST_GROUP_SHARES:
        limit_prbs = prbs - max(1, int(prbs * (1 - share) / grid.subband_prbs)) * grid.subband_prbs
        if limit_prbs <= 0:
            break
        _mark(candidates, best, True)
        if buffers:  # a group of long buffers is as good on a part of the run
            first_group = _next_group(
                grid, candidates, pairing, limit_prbs, np.empty(most_grants, GRANT)
            )
        if len(first_group):
            _mark(candidates, first_group, False)
            _place(first_group, 0, needed_prbs(grid, candidates, first_group, limit_prbs, False))
            grants = _beside(
                grid, candidates, pairing, first_group, prbs, np.empty(most_grants, GRANT)
            )
            bits = _weighted_bits(grid, candidates, grants)
            _mark(candidates, grants, True)
            if bits > best_bits * BETTER:
                best, best_bits = grants, bits
        _mark(candidates, best, False)
        if not buffers:  # only a retransmission wanted room, and has had it
            break
    return best


@inner_loop
def _share_out_spare(
    grid: Grid, candidates: Candidates, grants: Table, first_prb: int, prbs: int
) -> None:
    """Widen groups into the run's unused PRBs, which buys fewer errors, and number their PRBs."""
    first_end = group_end(grants, 0)
    spare_prbs = prbs - grants[0]["first_prb"] - grants[0]["prbs"]
    end_prb, start = first_prb + prbs, first_end
    while start < len(grants):
        group = grants[start : group_end(grants, start)]
        most_prbs = group[0]["prbs"] + spare_prbs // grid.subband_prbs * grid.subband_prbs
        wider_prbs = max(needed_prbs(grid, candidates, group, most_prbs, True), group[0]["prbs"])
        spare_prbs -= wider_prbs - group[0]["prbs"]
        _place(group, first_prb, wider_prbs)
        first_prb += wider_prbs
        start += len(group)
    group = grants[:first_end]
    wider_prbs = needed_prbs(grid, candidates, group, end_prb - first_prb, True)
    _place(group, first_prb, min(max(wider_prbs, group[0]["prbs"]), end_prb - first_prb))


@kernel
def allocate(grid: Grid, candidates: Candidates, pairing: Pairing, runs: Ints) -> Table:
    """`runs` has the first PRB and the length of each run of free subbands, in their turn."""
    grants, count = np.empty(min(grid.max_grants, candidates.ues), GRANT), 0
    free_prbs = 0
    for run in range(len(runs)):
        free_prbs += runs[run, 1]
    for run in range(len(runs)):
        first_prb, prbs = runs[run, 0], runs[run, 1]
        left = len(grants) - count
        if left == 0:
            break
        # The later runs need their share of the grants.
        most_grants = max(min(-(-left * prbs // free_prbs), left - (prbs < free_prbs)), 1)
        free_prbs -= prbs
        for ue in range(candidates.ues):
            hears_all = candidates.end_prb[ue] >= first_prb + prbs
            candidates.is_open[ue] = candidates.is_waiting[ue] and hears_all
        found = _fill_run(grid, candidates, pairing, prbs, most_grants)
        if len(found):
            _share_out_spare(grid, candidates, found, first_prb, prbs)
        for member in range(len(found)):
            grants[count + member] = found[member]
            candidates.is_waiting[found[member]["candidate"]] = 0
        count += len(found)
    return grants[:count]
