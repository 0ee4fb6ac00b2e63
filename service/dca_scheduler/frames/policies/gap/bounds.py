"""Whether any superset of a set S can beat the best objective so far.

Two facts bound it. Adding users never lowers a member's d_n. A newcomer's d is at least
1 / (its squared distance from the span of S). Summing what each newcomer alone adds to the trace
of the inverse would be tighter, but is no bound: the trace is not supermodular.
"""

from typing import NamedTuple

from dca_scheduler.frames.full_length import data_share
from dca_scheduler.kernels.jit import Floats, inner_loop
from dca_scheduler.kernels.sorting import keep_largest
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.request.settings import Radio


class Lineup(NamedTuple):
    """The members of S, then the candidates that may join, with lower bounds on their costs."""

    weights: Floats
    costs: Floats
    largest: Floats  # scratch
    cheapest: Floats  # scratch


@inner_loop
def weighted_rate(radio: Radio, lineup: Lineup, members: int, size: int) -> float:
    """Return Σ w_n r_n over the members, with the power split among `size` users."""
    weights, costs = lineup.weights, lineup.costs
    total = total_cost = 0.0
    for m in range(members):
        total += weights[m] * (rate_at(radio, 1 / (size * costs[m])) if radio.equal_power else 1)
        total_cost += costs[m]
    return total if radio.equal_power else total * rate_at(radio, 1 / total_cost)


@inner_loop
def can_beat_at_equal_sinr(
    radio: Radio, lineup: Lineup, members: int, count: int, room: int, length: int, target: float
) -> bool:
    """Give each number of newcomers the largest weights and, at once, the smallest costs."""
    weights, costs, largest, cheapest = lineup
    kept = 0
    for j in range(members, count):
        keep_largest(cheapest, kept, room, -costs[j])
        kept = keep_largest(largest, kept, room, weights[j])
    total_weight = total_cost = 0.0
    for m in range(members):
        total_weight += weights[m]
        total_cost += costs[m]
    rate = rate_at(radio, 1 / total_cost)
    for added in range(kept):
        total_weight += largest[added]
        total_cost -= cheapest[added]
        credit = data_share(radio, members + added + 1, length) * total_weight
        if credit * rate > target:  # the last rate worked out bounds this one, and saves a log
            rate = rate_at(radio, 1 / total_cost)
            if credit * rate > target:
                return True
    return False


@inner_loop
def can_beat_at_equal_power(
    radio: Radio, lineup: Lineup, members: int, count: int, room: int, length: int, target: float
) -> bool:
    """Give each number of newcomers the largest weighted rates."""
    weights, costs, largest, _ = lineup
    added = 1
    while added <= room:
        size, kept = members + added, 0
        for j in range(members, count):
            value = weights[j] * rate_at(radio, 1 / (size * costs[j]))
            kept = keep_largest(largest, kept, room, value)
        total = weighted_rate(radio, lineup, members, size)
        for i in range(added):
            total += largest[i]
        if data_share(radio, size, length) * total > target:
            return True
        # Rates fall as the set grows, so these also rule out larger sets, without more logs.
        added += 1
        while added <= room:
            total += largest[added - 1]
            if data_share(radio, members + added, length) * total > target:
                break
            added += 1
    return False
