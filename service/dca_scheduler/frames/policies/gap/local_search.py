"""A good set, quickly: for each candidate frame length, add, drop and swap users while it pays."""

import numpy as np

from dca_scheduler.frames.full_length import data_share, largest_size
from dca_scheduler.frames.policies.gap.pool import Best, Pool, offer
from dca_scheduler.kernels.budget import is_exhausted, spend
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.radio.span import Span, empty_span, entry, gram_work, join, leave
from dca_scheduler.request.settings import Radio

# A span's updates lose digits on nearly dependent rows. Those sets are left to branch and bound.
_NEARLY_DEPENDENT = 1e-4
_WORTH_A_MOVE = 1 + 1e-7
_NOBODY = -1


@inner_loop
def _weighted_rate(radio: Radio, pool: Pool, span: Span, size: int, newcomer: int) -> float:
    """Return Σ w_n r_n over the span's members and the newcomer, who may be `_NOBODY`."""
    members, coefficients, distances, inverse = span
    weights, lone_costs = pool.weights, pool.lone_costs
    joins = newcomer != _NOBODY
    scale = 1 / distances[newcomer] if joins else 0.0
    total_weight = total_cost = total = 0.0
    for m in range(size + joins):
        user = members[m] if m < size else newcomer
        diagonal = scale
        if m < size:
            diagonal = inverse[m, m].real + scale * squared(
                entry(coefficients, m, max(newcomer, 0))
            )
        cost = diagonal * lone_costs[user]
        if radio.equal_power:
            total += weights[user] * rate_at(radio, 1 / ((size + joins) * cost))
        total_weight += weights[user]
        total_cost += cost
    if radio.equal_power or total_weight == 0:
        return total
    return total_weight * rate_at(radio, 1 / total_cost)


@inner_loop
def _best_newcomer(
    radio: Radio, pool: Pool, span: Span, size: int, length: int
) -> tuple[int, float]:
    newcomer, most = _NOBODY, 0.0
    if size < min(largest_size(radio, length), len(span.members)):
        for j in range(len(pool.rows)):
            if pool.frame_limits[j] >= length and span.distances[j] > _NEARLY_DEPENDENT:
                total = _weighted_rate(radio, pool, span, size, j)
                if total > most:
                    newcomer, most = j, total
    return newcomer, most * data_share(radio, size + 1, length)


@inner_loop
def _climb(
    radio: Radio, pool: Pool, span: Span, size: int, length: int, best: Best, budget: Ints
) -> int:
    """Improve the span's set for frames of `length` until no single move helps; return its size."""
    objective = _weighted_rate(radio, pool, span, size, _NOBODY) * data_share(radio, size, length)
    is_growing, members_tried = True, 0
    while is_growing or members_tried < size:
        newcomer, reached, leaver = _NOBODY, 0.0, _NOBODY
        if not is_growing:
            # From the last slot down: a leaver is replaced by a member that has been tried.
            slot = size - 1 - members_tried
            leaver = span.members[slot]
            leave(span, size, slot)
            size -= 1
            reached = _weighted_rate(radio, pool, span, size, _NOBODY)
            reached *= data_share(radio, size, length)
        candidate, with_candidate = _best_newcomer(radio, pool, span, size, length)
        if with_candidate > reached:
            newcomer, reached = candidate, with_candidate
        improves = reached > objective * _WORTH_A_MOVE
        if not improves:
            newcomer = leaver
        work = 4 * len(pool.rows) * (size + 4) + gram_work(pool.gram, max(newcomer, 0))
        if not spend(budget, work):
            break
        if newcomer != _NOBODY:
            join(span, size, pool.gram, newcomer)
            size += 1
        if improves:
            objective, is_growing, members_tried = reached, True, 0
            if 1 < size <= largest_size(radio, length):
                offer(best, pool, span.members, size, objective)
        elif is_growing:
            is_growing = False
        else:
            members_tried += 1
    return size


@kernel
def local_search(radio: Radio, pool: Pool, best: Best, budget: Ints) -> None:
    """Offer sets to `best`, scored at a length that all their members allow: never too high."""
    count = len(pool.rows)
    lengths = np.empty(count)
    for j in range(count):
        lengths[j] = pool.frame_limits[j]
    span, size, last_length = empty_span(count, min(count, radio.max_users)), 0, 0
    # Each length starts from the longer one's set, which is nearly right when lengths are many.
    for j in falling_order(lengths):
        length = pool.frame_limits[j]
        if length != last_length and not is_exhausted(budget):
            last_length = length
            while size > largest_size(radio, length):
                leave(span, size, size - 1)
                size -= 1
            size = _climb(radio, pool, span, size, length, best, budget)
