"""The exact search: depth first, growing a Cholesky factor of H_S H_S† one user at a time.

A set's first member is its *anchor*, the one with the shortest coherence, so the frame length is
known from the top of each branch.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.frames.full_length import data_share, largest_size
from dca_scheduler.frames.policies.gap.bounds import (
    Lineup,
    can_beat_at_equal_power,
    can_beat_at_equal_sinr,
    weighted_rate,
)
from dca_scheduler.frames.policies.gap.pool import MARGIN, Best, Pool, offer
from dca_scheduler.kernels.budget import is_exhausted, spend
from dca_scheduler.kernels.jit import Complexes, Floats, Ints, inner_loop, kernel
from dca_scheduler.radio.channel import inner_product, squared
from dca_scheduler.radio.span import entry, fill_gram_row, gram_work
from dca_scheduler.radio.zero_forcing import DEPENDENT, extend_inverse
from dca_scheduler.request.settings import Radio


class _Path(NamedTuple):
    """The branch being searched. A first index k means: while the set has k members."""

    members: Ints
    candidates: Ints  # [k, i]: who may still join, in the pool's order
    distances: Floats  # [k, i]: that candidate's squared distance from the members' span
    next_candidate: Ints
    candidate_count: Ints
    diagonals: Floats  # [k, m]: member m's d
    factor: Complexes  # [j, m]: pool user j's row of the Cholesky factor, were it to join
    inverse: Complexes  # of the members' factor


@inner_loop
def _add_member(path: _Path, size: int, newcomer: int, distance: float) -> bool:
    """Add a member, and update every d. False: the rows are now dependent."""
    inverse, diagonals = path.inverse, path.diagonals
    path.members[size] = newcomer
    extend_inverse(path.factor, newcomer, math.sqrt(distance), inverse, size)
    diagonals[size, size] = 0.0
    largest = 0.0
    for m in range(size + 1):
        diagonals[size + 1, m] = diagonals[size, m] + squared(inverse[size, m])
        largest = max(largest, diagonals[size + 1, m])
    return largest * DEPENDENT < 1


@inner_loop
def _project_candidates(pool: Pool, path: _Path, size: int) -> None:
    """Pass the remaining candidates down to the set that member number `size` just joined."""
    candidates, distances, factor = path.candidates, path.distances, path.factor
    gram = pool.gram.entries
    newcomer, scale = path.members[size], path.inverse[size, size].real
    kept = 0
    for i in range(path.next_candidate[size], path.candidate_count[size]):
        j = candidates[size, i]
        overlap = entry(gram, newcomer, j)
        factor[j, size] = (overlap - inner_product(factor, j, newcomer, size)) * scale
        distance = distances[size, i] - squared(factor[j, size])
        if distance > DEPENDENT:
            candidates[size + 1, kept], distances[size + 1, kept] = j, distance
            kept += 1
    path.next_candidate[size + 1], path.candidate_count[size + 1] = 0, kept


@inner_loop
def _line_up(pool: Pool, path: _Path, size: int, lineup: Lineup) -> int:
    """List the members and the remaining candidates; return how many they are in all."""
    weights, costs = lineup.weights, lineup.costs
    for m in range(size):
        weights[m] = pool.weights[path.members[m]]
        costs[m] = pool.lone_costs[path.members[m]] * path.diagonals[size, m]
    count = size
    for i in range(path.next_candidate[size], path.candidate_count[size]):
        weights[count] = pool.weights[path.candidates[size, i]]
        costs[count] = pool.lone_costs[path.candidates[size, i]] / path.distances[size, i]
        count += 1
    return count


@inner_loop
def _start_at(pool: Pool, path: _Path, anchor: int) -> None:
    """List the anchor, then all who last longer. Of equal lengths, the first is the anchor."""
    lengths, count = pool.frame_limits, 1
    path.candidates[0, 0] = anchor
    for j in range(len(lengths)):
        if lengths[j] > lengths[anchor] or (lengths[j] == lengths[anchor] and j > anchor):
            path.candidates[0, count] = j
            count += 1
    path.next_candidate[0], path.candidate_count[0] = 0, count


@inner_loop
def _search_branch(
    radio: Radio, pool: Pool, path: _Path, lineup: Lineup, best: Best, budget: Ints
) -> None:
    length = pool.frame_limits[path.candidates[0, 0]]
    most_members = largest_size(radio, length)
    size, is_promising = 0, True
    while True:
        if is_promising:
            position = path.next_candidate[size]
            path.next_candidate[size] += 1
            newcomer = path.candidates[size, position]
            work = (path.candidate_count[size] - position) * (size + 16)
            if not spend(budget, work + gram_work(pool.gram, newcomer)):
                return
            is_promising = _add_member(path, size, newcomer, path.distances[size, position])
            if is_promising:
                fill_gram_row(pool.gram, newcomer)
                _project_candidates(pool, path, size)
                size += 1
        else:
            size -= 1
            if size == 0:
                return
        count = _line_up(pool, path, size, lineup)
        if is_promising and size > 1:  # a set met for the first time
            objective = data_share(radio, size, length) * weighted_rate(radio, lineup, size, size)
            offer(best, pool, path.members, size, objective)
        room, target = min(most_members, count) - size, best.objective[0] * MARGIN
        if room == 0:
            is_promising = False
        elif radio.equal_power:
            is_promising = can_beat_at_equal_power(radio, lineup, size, count, room, length, target)
        else:
            is_promising = can_beat_at_equal_sinr(radio, lineup, size, count, room, length, target)


@kernel
def branch_and_bound(radio: Radio, pool: Pool, best: Best, budget: Ints) -> None:
    count = len(pool.rows)
    depth = min(count, radio.max_users) + 1
    path = _Path(
        np.empty(depth, np.int64),
        np.empty((depth, count), np.int64),
        np.empty((depth, count)),
        np.empty(depth, np.int64),
        np.empty(depth, np.int64),
        np.empty((depth, depth)),
        np.empty((count, depth), np.complex128),
        np.empty((depth, depth), np.complex128),
    )
    lineup = Lineup(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    for j in range(count):
        path.distances[0, j] = 1.0
    for anchor in range(count):
        if not is_exhausted(budget):
            _start_at(pool, path, anchor)
            _search_branch(radio, pool, path, lineup, best, budget)
