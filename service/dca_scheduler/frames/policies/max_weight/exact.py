"""The best multi-user set where a user's rate depends on the set's size alone.

That is so at equal power, and at equal SINR when all SNRs are the same. For a size k, the best
set is found by sweeping the users by falling T_n and keeping the k largest w_n r_n(k).
"""

import math

import numpy as np

from dca_scheduler.frames.full_length import data_share
from dca_scheduler.frames.policies.max_weight.candidates import (
    Candidates,
    fill_rates,
    rank_in,
    sinr_per_snr,
    top_rows,
)
from dca_scheduler.kernels.budget import spend
from dca_scheduler.kernels.jit import Floats, Ints, inner_loop, kernel
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.request.settings import Radio


@kernel
def _pilot_shares(radio: Radio, frame_limits: Ints) -> Floats:
    shares = np.empty(len(frame_limits))
    for i in range(len(shares)):
        shares[i] = radio.pilot_length / frame_limits[i]
    return shares


@inner_loop
def _sweep_all_sizes(values: Floats, pilot_shares: Floats, sums: Floats, scores: Floats) -> None:
    """Write into `scores[k]` the best (1 − p k / L) Σ values over the sets of size k.

    The sum of the k largest of the first i values is S(k, i) = max(S(k, i−1), S(k−1, i−1) + v_i).
    That has no branches, so it serves every size in about the time that a heap takes for one.
    """
    end = len(values)
    for left_out in range(end):
        sums[left_out] = 0.0  # scratch: sums[i − k] is S(k, i)
    for size in range(1, len(scores)):
        while end >= size and size * pilot_shares[end - 1] >= 1:
            end -= 1
        total = score = 0.0
        for left_out in range(end - size + 1):
            i = np.uint64(left_out + size - 1)  # unsigned spares a check for negative indices
            sums[left_out] = total = max(total, sums[left_out] + values[i])
            score = max(score, total * (1 - size * pilot_shares[i]))
        scores[size] = score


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
    shares = _pilot_shares(radio, candidates.frame_limits)
    _sweep_all_sizes(candidates.weights, shares, np.empty(len(shares)), bounds)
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

    A sweep with the rates of size k also bounds every other size j. For j > k, no rate falls by a
    smaller factor than the strongest user's. For j < k, none rises by a larger factor than the
    weakest user's, or by more bits than the SINR gains. Sizes are solved in the order of their
    bounds, until no bound beats the best.
    """
    _, weights, snr, frame_limits = candidates
    count, sizes = len(weights), len(bounds)
    weakest, strongest = math.inf, 0.0
    for value in snr:
        weakest, strongest = min(weakest, value), max(strongest, value)
    columns = np.empty((5, sizes))
    weak_rates, strong_rates, gains = columns[0], columns[1], columns[2]
    weight_scores, scores, shares = columns[3], columns[4], _pilot_shares(radio, frame_limits)
    sums = np.empty(count)
    _sweep_all_sizes(weights, shares, sums, weight_scores)
    best_size, size = 0, 2
    for other in range(2, sizes):
        weak_rates[other] = rate_at(radio, weakest * sinr_per_snr(radio, other))
        strong_rates[other] = rate_at(radio, strongest * sinr_per_snr(radio, other))
        gains[other] = math.log2(sinr_per_snr(radio, other))
        bounds[other] = weight_scores[other] * strong_rates[other]
        size = other if bounds[other] > bounds[size] else size
    size = max(2, size * 2 // 3)  # any start is right; this is near the answer, and below it
    values, best_values, alive = np.empty(count), np.empty(count), sizes
    while True:
        fill_rates(radio, snr, size, values)
        for i in range(count):
            values[i] *= weights[i]
        _sweep_all_sizes(values, shares, sums, scores[:alive])
        if scores[size] > to_beat:
            best_size, to_beat, values, best_values = size, scores[size], best_values, values
        solved, highest = size, to_beat
        for other in range(2, alive):
            if other >= solved:
                bound = scores[other] * (strong_rates[other] / strong_rates[solved])
            else:
                bound = scores[other] + weight_scores[other] * (gains[other] - gains[solved])
                bound = min(bound, scores[other] * (weak_rates[other] / weak_rates[solved]))
            bounds[other] = min(bounds[other], bound)
            if bounds[other] > highest:
                size, highest = other, bounds[other]
        if size == solved or not spend(budget, count * alive):
            break
        while bounds[alive - 1] <= to_beat:
            alive -= 1
    if best_size == 0:
        return candidates.rows[:0], to_beat
    return _best_of_size(radio, candidates, best_values, best_size), to_beat
