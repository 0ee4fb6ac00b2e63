"""Filling the band with groups.

The best group for the whole band *leads*, and takes the blocks that it needs; the next takes what
it needs of the rest, and so on. A long queue in the lead would shut out short ones that are worth
more for each block, so the band is also filled with the lead held to a part of it.
"""

import numpy as np

from dca_scheduler.kernels.budget import UNLIMITED, new_budget
from dca_scheduler.kernels.jit import Ints, Table, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order, scrambled
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.greedy import BETTER, Growth, growth_of
from dca_scheduler.slots.candidates import (
    Candidates,
    carried_bits,
    fill_candidates,
    rows_with_data,
    shortlist,
)
from dca_scheduler.slots.grants import GRANT, needed_prbs, write_grants
from dca_scheduler.slots.grid import Grid, elements_of, largest_block_bits
from dca_scheduler.slots.grouping import MEMBER, best_group, semi_orthogonal_group

BY_WORTH, BY_CORRELATION, IN_TURN = range(3)  # how groups are made
_LEAD_SHARES = (0.75, 0.5)
_ROUNDS_IN_STEP = 16
_CATCH_UP_SHARE = 1 / 16  # of the slots


@kernel
def _whose_turn(users: Table, rows: Ints, frame: int) -> Ints:
    """The order shifts now and then, or a user's turn could always fall on an uplink slot."""
    lateness = np.empty(len(rows))
    for j, n in enumerate(rows):
        lateness[j] = -users[n]["id"]
    turn = (frame + frame // (_ROUNDS_IN_STEP * len(rows))) % len(rows)
    place = falling_order(lateness)[turn]
    return rows[place : place + 1]


@kernel
def _next_group(
    grid: Grid, candidates: Candidates, growth: Growth, prbs: int, limit: float, room: Table
) -> Table:
    """`limit` is the correlation limit, or 0 to go by worth. Return the part of `room` used."""
    room = room[: grid.max_layers]
    if limit:
        size = semi_orthogonal_group(grid, candidates, growth, prbs, limit, room)
    else:
        size = best_group(grid, candidates, growth, prbs, room)
    for m in range(size):
        candidates.is_open[room[m]["candidate"]] = 0
    return room[:size]


@kernel
def _lead_of(grid: Grid, candidates: Candidates, growth: Growth, prbs: int, limit: float) -> Table:
    for j in range(candidates.pool.count):
        candidates.is_open[j] = 1
    room = np.empty(min(grid.max_grants, candidates.pool.count), MEMBER)
    return _next_group(grid, candidates, growth, prbs, limit, room)


@inner_loop
def _leads_again(grid: Grid, candidates: Candidates, lead: Table, prbs: int) -> bool:
    """A lead of long queues is as good on a part of the band. If so, close only its members."""
    elements, room_bits = (
        elements_of(grid, grid.prbs, len(lead)),
        largest_block_bits(grid, prbs, len(lead)),
    )
    for j in range(candidates.pool.count):
        candidates.is_open[j] = 1
        is_short = candidates.wanted_bits[j] < carried_bits(grid, candidates.lone_sinr[j], elements)
        if is_short and not candidates.retransmit_bits[j]:
            return False
    for m in range(len(lead)):
        candidates.is_open[lead[m]["candidate"]] = 0
        if candidates.retransmit_bits[lead[m]["candidate"]] > room_bits:
            return False
    return True


@kernel
def _fill(
    grid: Grid, candidates: Candidates, growth: Growth, lead: Table, held_back: int, limit: float
) -> tuple[Table, float]:
    """Return the grants and their worth, with `held_back` blocks that the lead may not count on.

    The lead is placed last, so that it gets whatever the others leave.
    """
    most = min(grid.max_grants, candidates.pool.count)
    members, grants = np.empty(most, MEMBER), np.empty(most, GRANT)
    if len(lead) == 0:
        return grants[:0], 0.0
    lead_prbs = needed_prbs(grid, candidates, lead, grid.prbs - held_back)
    others_end = (grid.prbs - lead_prbs) // grid.step * grid.step
    first, count, total = 0, len(lead), 0.0
    while first < others_end and count < most:
        group = _next_group(grid, candidates, growth, others_end - first, limit, members[count:])
        if len(group) == 0:
            break
        prbs = needed_prbs(grid, candidates, group, others_end - first)
        total += write_grants(grid, candidates, group, first, prbs, grants[count:])
        first, count = first + prbs, count + len(group)
    prbs = needed_prbs(grid, candidates, lead, grid.prbs - first)
    return grants[:count], total + write_grants(grid, candidates, lead, first, prbs, grants)


@inner_loop
def _is_worth_splitting(grid: Grid, candidates: Candidates) -> bool:
    """Whether someone needs under half the band, other than a retransmission that has its grant."""
    elements = elements_of(grid, grid.prbs, 1) // 2
    for j in range(candidates.pool.count):
        is_short = candidates.wanted_bits[j] < carried_bits(grid, candidates.lone_sinr[j], elements)
        if is_short and (candidates.is_open[j] or not candidates.retransmit_bits[j]):
            return candidates.pool.count > 1
    return False


@kernel
def _catch_up(grid: Grid, candidates: Candidates) -> None:
    """A retransmission that fits no group is worth less than a group, and could wait for ever."""
    for j in range(candidates.pool.count):
        if candidates.retransmit_bits[j]:
            candidates.pool.weights[j] *= 2 * grid.max_layers


@kernel
def _best_fill(
    grid: Grid, candidates: Candidates, growth: Growth, by_worth: bool, limit: float
) -> Table:
    lead = _lead_of(grid, candidates, growth, grid.prbs, limit)
    grants, best = _fill(grid, candidates, growth, lead, 0, limit)
    if by_worth and _is_worth_splitting(grid, candidates):
        tried = 0
        for share in _LEAD_SHARES:
            held_back = max(1, int(grid.prbs * (1 - share) / grid.step)) * grid.step
            if not tried < held_back < grid.prbs:
                continue
            is_same = _leads_again(grid, candidates, lead, grid.prbs - held_back)
            if not is_same:
                lead = _lead_of(grid, candidates, growth, grid.prbs - held_back, limit)
            tried, (split, total) = (
                held_back,
                _fill(grid, candidates, growth, lead, held_back, limit),
            )
            if total > best * BETTER:
                grants, best = split, total
            if is_same:  # only a retransmission wanted room, and has had it
                break
    return grants


@kernel
def allocate(
    grid: Grid,
    users: Table,
    reports: Table,
    channel: Channel,
    grouping: int,
    correlation_limit: float,
    frame: int,
    candidates: Candidates,
) -> Table:
    rows, sees_age = rows_with_data(grid, reports), grouping != BY_CORRELATION
    if len(rows) == 0:
        return np.empty(0, GRANT)
    if grouping == IN_TURN:
        rows = _whose_turn(users, rows, frame)
    rows = shortlist(grid, users, reports, channel, rows, sees_age)
    fill_candidates(candidates, grid, users, reports, channel, rows, sees_age)
    budget = new_budget(UNLIMITED, UNLIMITED)  # a slot's answer never depends on the clock
    growth = growth_of(channel.directions, rows, np.full(len(rows), 1.0), grid.max_layers, budget)
    limit = correlation_limit if grouping == BY_CORRELATION else 0.0
    if scrambled(frame) > 1 - _CATCH_UP_SHARE:
        _catch_up(grid, candidates)
    grants = _best_fill(grid, candidates, growth, grouping == BY_WORTH, limit)
    for i in range(len(grants)):
        grants[i]["user_id"] = users[grants[i]["row"]]["id"]
    return grants
