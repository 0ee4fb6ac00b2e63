"""Who shares a stretch of resource blocks. A group is written as the start of a row of grants."""

import numpy as np

from dca_scheduler.kernels.jit import Table, inner_loop
from dca_scheduler.nr.tbs import EFFICIENCIES, TOP_MCS
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.greedy import (
    BETTER,
    NOBODY,
    Growth,
    Terms,
    admit,
    grow,
    mend,
    weakest_member,
    worth,
)
from dca_scheduler.radio.span import entry, leave
from dca_scheduler.slots.candidates import Candidates, carried_bits, lone_worth
from dca_scheduler.slots.grid import Grid, elements_of, largest_block_bits

MEMBER = np.dtype([("candidate", np.int64), ("sinr", np.float64)])  # the SINR has its margin


@inner_loop
def _terms(grid: Grid, candidates: Candidates, prbs: int, layers: int, planned: int) -> Terms:
    return Terms(
        antennas=grid.antennas,
        equal_power=True,
        max_rate=EFFICIENCIES[grid.mcs_table, TOP_MCS[grid.mcs_table]],
        uses=float(elements_of(grid, prbs, layers)),
        most_members=layers,
        eligible=candidates.pool.count,
        crowding=0.0,
        min_rate=EFFICIENCIES[grid.mcs_table, 0],
        planned=planned,
    )


@inner_loop
def _start_over(candidates: Candidates, growth: Growth) -> int:
    """Empty the span, and count who may join it. Nobody does at a distance of 0."""
    count = 0
    for j in range(candidates.pool.count):
        may_join = candidates.is_open[j] & candidates.has_beam[j]
        growth.span.distances[j], count = may_join, count + may_join
    return count


@inner_loop
def _credit(grid: Grid, candidates: Candidates, prbs: int, layers: int) -> None:
    """A retransmission earns nothing in a group whose block could not hold it."""
    room_bits = largest_block_bits(grid, prbs, layers)
    for j in range(candidates.pool.count):
        fits = candidates.retransmit_bits[j] <= room_bits
        candidates.pool.queue_bits[j] = fits * candidates.wanted_bits[j]


@inner_loop
def _write_down(
    terms: Terms, candidates: Candidates, growth: Growth, size: int, group: Table
) -> None:
    worth(terms, candidates.pool, growth.span, size, NOBODY)
    for m in range(size):
        group[m]["candidate"], group[m]["sinr"] = growth.span.members[m], candidates.pool.sinr[m]


@inner_loop
def best_alone(grid: Grid, candidates: Candidates, prbs: int, group: Table) -> tuple[int, float]:
    """Return the size, which is 0 only if nobody can be sent, and the worth."""
    best, room_bits = -1.0, largest_block_bits(grid, prbs, 1)
    for j in range(candidates.pool.count):
        if candidates.is_open[j] and candidates.retransmit_bits[j] <= room_bits:
            own = lone_worth(candidates, grid, j, prbs)
            if own > best:
                best, group[0]["candidate"], group[0]["sinr"] = own, j, candidates.lone_sinr[j]
    return int(best >= 0), best


@inner_loop
def best_group(grid: Grid, candidates: Candidates, growth: Growth, prbs: int, group: Table) -> int:
    """Return the size of the group of most worth, of at most `len(group)`.

    Grown from one user up, a group would start with a fast user that is strong only alone, and
    stop there. So it is first grown as if it were full, and then mended at smaller and smaller
    sizes, which also tries each length of the DMRS.
    """
    pool, span = candidates.pool, growth.span
    best_size, best = best_alone(grid, candidates, prbs, group)
    layers, size = min(len(group), _start_over(candidates, growth)), 0
    while layers > 1:
        _credit(grid, candidates, prbs, layers)
        terms = _terms(grid, candidates, prbs, layers, 1)
        while size > layers:
            leave(span, size, weakest_member(terms, pool, span, size))
            size -= 1
        if size < layers:
            size, _ = grow(_terms(grid, candidates, prbs, layers, layers), pool, growth, size, 0)
        size, reached = mend(terms, pool, growth, size, 0)
        is_sound = size > 1 and reached > best * BETTER
        for m in range(size):
            is_sound &= pool.queue_bits[span.members[m]] > 0
        if is_sound:
            best_size, best = size, reached
            _write_down(terms, candidates, growth, size, group)
        if size == layers <= grid.single_ports:  # none of them was worth dropping
            break
        layers = grid.single_ports if layers > grid.single_ports else layers // 2
    return best_size


@inner_loop
def semi_orthogonal_group(
    grid: Grid, candidates: Candidates, growth: Growth, prbs: int, limit: float, group: Table
) -> int:
    """Take users by falling weight × single-user rate, but none too like a member."""
    pool, size, largest_bits = candidates.pool, 0, 0.0
    _start_over(candidates, growth)
    for j in range(pool.count):
        merit = pool.weights[j] * carried_bits(grid, candidates.lone_sinr[j], 1)
        pool.scores[j] = merit if candidates.is_open[j] else -1.0
    while size < len(group):
        room_bits, newcomer, top = largest_block_bits(grid, prbs, size + 1), NOBODY, -1.0
        for j in range(pool.count):
            fits = max(largest_bits, candidates.retransmit_bits[j]) <= room_bits
            if pool.scores[j] > top and fits and (size == 0 or candidates.has_beam[j]):
                newcomer, top = j, pool.scores[j]
        if newcomer == NOBODY:
            break
        if not candidates.has_beam[newcomer]:
            group[0]["candidate"], group[0]["sinr"] = newcomer, candidates.lone_sinr[newcomer]
            return 1
        admit(growth, size, newcomer)
        size, largest_bits = size + 1, max(largest_bits, candidates.retransmit_bits[newcomer])
        for j in range(pool.count):
            if j == newcomer or squared(entry(growth.gram.entries, newcomer, j)) > limit * limit:
                pool.scores[j] = -1.0
    _credit(grid, candidates, prbs, size)
    _write_down(_terms(grid, candidates, prbs, size, 1), candidates, growth, size, group)
    return size
