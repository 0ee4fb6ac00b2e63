"""The best multi-user set where a user's rate depends on the set's size alone.

That is so at equal power, and at equal SINR when all SNRs are the same. For a size k, the best
set is found by sweeping the users by falling T_n and keeping the k largest w_n r_n(k).
"""

import math

import numpy as np

from dca_scheduler.core.budget import spend
from dca_scheduler.core.cell import Radio
from dca_scheduler.core.frames import data_share
from dca_scheduler.core.jit import Floats, Ints, kernel, vector_kernel
from dca_scheduler.core.rates import rate_at
from dca_scheduler.policies.max_weight.candidates import (
    Candidates,
    fill_rates,
    rank_in,
    sinr_per_snr,
    top_rows,
)


@vector_kernel
def _sweep_all_sizes(radio: Radio, values: Floats, frame_limits: Ints, scores: Floats) -> None:
    """Write into `scores[k]` the best (1 − p k / L) Σ values over the sets of size k.

    With S_k the sum of the k largest so far, a new value v makes it max(S_k, S_{k−1} + v). That
    has no branches, so one sweep serves every size in the time that a heap takes for one.
    """
    sums, next_sums = np.zeros(len(scores)), np.zeros(len(scores))
    sizes = np.empty(len(scores))
    for size in range(len(scores)):
        scores[size], sizes[size] = 0.0, size
    for i in range(len(values)):
        value, pilot_share = values[i], radio.pilot_length / frame_limits[i]
        for below in range(min(i + 1, len(scores) - 1)):
            total = max(sums[below + 1], sums[below] + value)
            next_sums[below + 1] = total
            scores[below + 1] = max(scores[below + 1], total * (1 - pilot_share * sizes[below + 1]))
        sums, next_sums = next_sums, sums


@kernel
def _best_of_size(radio: Radio, candidates: Candidates, values: Floats, size: int) -> Ints:
    ranked = np.empty(size, np.int64)
    total, best_score, best_count = 0.0, 0.0, 0
    for i in range(len(values)):
        leaving = values[ranked[size - 1]] if i >= size else 0.0
        if rank_in(values, i, ranked, min(i, size)) < size:
            total += values[i] - leaving
            score = total * data_share(radio, size, candidates.frame_limits[i])
            if i + 1 >= size and score > best_score:
                best_score, best_count = score, i + 1
    return top_rows(candidates, values, best_count, size if best_count else 0)


@kernel
def best_at_one_snr(
    radio: Radio, candidates: Candidates, to_beat: float, bounds: Floats
) -> tuple[Ints, float]:
    """Return a set that beats `to_beat`, or none. `bounds[k]` gets the best score at size k."""
    _sweep_all_sizes(radio, candidates.weights, candidates.frame_limits, bounds)
    best_size = 0
    for size in range(2, len(bounds)):
        bounds[size] *= rate_at(radio, candidates.snr[0] * sinr_per_snr(radio, size))
        if bounds[size] > to_beat:
            best_size, to_beat = size, bounds[size]
    if best_size == 0:
        return candidates.rows[:0], to_beat
    return _best_of_size(radio, candidates, candidates.weights, best_size), to_beat


@kernel
def best_at_equal_power(
    radio: Radio, candidates: Candidates, to_beat: float, bounds: Floats, budget: Ints
) -> tuple[Ints, float]:
    """As `best_at_one_snr`, but `bounds[k]` gets an upper bound.

    A sweep with the rates of size k also bounds every other size j: no rate changes by a larger
    factor than the strongest user's when j > k, or the weakest's when j < k. Sizes are solved
    in the order of their bounds, until no bound beats the best.
    """
    _, weights, snr, frame_limits = candidates
    count, sizes = len(weights), len(bounds)
    weakest, strongest = math.inf, 0.0
    for value in snr:
        weakest, strongest = min(weakest, value), max(strongest, value)
    weak_rates, strong_rates, scores = np.empty(sizes), np.empty(sizes), np.empty(sizes)
    for size in range(2, sizes):
        weak_rates[size] = rate_at(radio, weakest * sinr_per_snr(radio, size))
        strong_rates[size] = rate_at(radio, strongest * sinr_per_snr(radio, size))
        bounds[size] = math.inf
    values, best_values = np.empty(count), np.empty(count)
    best_size, size = 0, max(2, sizes // 3)
    while True:
        fill_rates(radio, snr, size, values)
        for i in range(count):
            values[i] *= weights[i]
        _sweep_all_sizes(radio, values, frame_limits, scores)
        if scores[size] > to_beat:
            best_size, to_beat, values, best_values = size, scores[size], best_values, values
        solved, highest = size, to_beat
        for other in range(2, sizes):
            rates = strong_rates if other > solved else weak_rates
            bounds[other] = min(bounds[other], scores[other] * (rates[other] / rates[solved]))
            if bounds[other] > highest:
                size, highest = other, bounds[other]
        if size == solved or not spend(budget, count * sizes):
            break
    if best_size == 0:
        return candidates.rows[:0], to_beat
    return _best_of_size(radio, candidates, best_values, best_size), to_beat
