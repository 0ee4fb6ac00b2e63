"""A near-best multi-user set at equal SINR, where a weak user lowers everybody's rate.

The objective is (1 − p k / L) W log₂(1 + (M − k + ½) / C), with W = Σ w_n and C = Σ 1 / s_n. It is
quasi-convex in (W, C), so without a `max_rate` the best set is the top k by w_n − μ / s_n for some
price μ. We try a ladder of prices, and then the price that the best set itself implies.
"""

import math

import numpy as np

from dca_scheduler.frames.full_length import data_share
from dca_scheduler.frames.policies.max_weight.candidates import Candidates, rank_in, top_rows
from dca_scheduler.kernels.budget import spend
from dca_scheduler.kernels.jit import Floats, Ints, Table, kernel
from dca_scheduler.radio.rates import array_gain, rate_at
from dca_scheduler.request.settings import Radio

_PRICE_STEP = 2.5
_MOST_PRICES = 12
_REFINEMENTS = (1.0, 0.7, 1.4)


@kernel
def rate_elasticity(sinr: float) -> float:
    """Return the share by which the rate falls when the SINR falls by a small share."""
    return sinr / ((1 + sinr) * math.log1p(sinr))


@kernel
def _sweep(
    radio: Radio,
    candidates: Candidates,
    costs: Floats,
    price: float,
    most: int,
    to_beat: float,
    budget: Ints,
) -> tuple[Ints, float]:
    """Score the top k at one price, for each k and frame length."""
    weights, count = candidates.weights, len(costs)
    keys = np.empty(count)
    for i in range(count):
        keys[i] = weights[i] - price * costs[i]
    ranked = np.empty(most, np.int64)
    weight_sums, cost_sums = np.zeros(most + 1), np.zeros(most + 1)
    # For each size, the last rate worked out and its cost: a bound for dearer sets, without a log.
    known_rates, known_costs = np.zeros(most + 1), np.full(most + 1, math.inf)
    best_size = best_count = 0
    for i in range(count):
        if not spend(budget, min(i, most)):
            break
        first_changed = rank_in(keys, i, ranked, min(i, most))
        for size in range(first_changed + 1, min(i + 1, most) + 1):
            weight_sums[size] = weight_sums[size - 1] + weights[ranked[size - 1]]
            cost_sums[size] = cost = cost_sums[size - 1] + costs[ranked[size - 1]]
            credit = weight_sums[size] * data_share(radio, size, candidates.frame_limits[i])
            if credit <= 0:
                break
            if size == 1 or (cost >= known_costs[size] and credit * known_rates[size] <= to_beat):
                continue
            known_rates[size] = rate_at(radio, array_gain(radio, size) / cost)
            known_costs[size] = cost
            if credit * known_rates[size] > to_beat:
                best_size, best_count, to_beat = size, i + 1, credit * known_rates[size]
    return top_rows(candidates, keys, best_count, best_size), to_beat


@kernel
def _implied_price(radio: Radio, users: Table, members: Ints) -> float:
    weight = cost = 0.0
    for member in members:
        weight += users[member]["weight"]
        cost += 1 / users[member]["snr"]
    return weight / cost * rate_elasticity(array_gain(radio, len(members)) / cost)


@kernel
def best_at_equal_sinr(
    radio: Radio, users: Table, candidates: Candidates, most: int, to_beat: float, budget: Ints
) -> tuple[Ints, float]:
    """Return a set of at most `most` that beats `to_beat`, or none."""
    costs = np.empty(len(candidates.rows))
    weakest, top_weight, top_worth = math.inf, 0.0, 0.0
    for i in range(len(costs)):
        costs[i] = 1 / candidates.snr[i]
        weakest = min(weakest, candidates.snr[i])
        top_weight = max(top_weight, candidates.weights[i])
        top_worth = max(top_worth, candidates.weights[i] * candidates.snr[i])
    # Above the highest price nobody is worth having; under the lowest, cost hardly matters.
    span = max(20 * top_worth / top_weight / weakest, _PRICE_STEP)
    rungs = min(_MOST_PRICES, math.ceil(math.log(span) / math.log(_PRICE_STEP)))
    best = candidates.rows[:0]
    for attempt in range(rungs + len(_REFINEMENTS)):
        if attempt < rungs:  # from the middle, in case the budget allows only one
            price = top_worth / span ** (((attempt + rungs // 2) % rungs + 1) / rungs)
        elif len(best):
            price = _implied_price(radio, users, best) * _REFINEMENTS[attempt - rungs]
        else:
            break
        members, to_beat = _sweep(radio, candidates, costs, price, most, to_beat, budget)
        if len(members):
            best = members
    return best, to_beat
