"""Sets for frames that outlast their fastest user, who is trained again within them.

In a frame of length L, user n takes the share x_n = p ⌈L / T_n⌉ / L for pilots, and the objective
is about (1 − Σ x_n) Σ w_n r_n. A good set is the top few by w_n r_n − λ x_n, for a price λ. A low
price favours a few fast users and a high one many slow users, and each may be a peak of its own.
"""

import math

import numpy as np

from dca_scheduler.frames.policies.adaptive.ranking import BETTER, Frame, Search, fitted
from dca_scheduler.frames.policies.max_weight.candidates import fill_rates, rank_in, sinr_per_snr
from dca_scheduler.kernels.budget import spend
from dca_scheduler.kernels.jit import Floats, Ints, kernel
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.request.settings import Radio

# λ over the objective. At a peak it is 1 / (1 − Σ x_n)², from 1.2 to 4 for pilots of 10% to 50%.
_PRICES = (1.2, 1.8, 2.7, 4.0)
_USUAL_DATA_SHARE = 2 / 3
_LENGTH_STEP = 1.8
_WORTH_FITTING = 0.95


@kernel
def _best_prefix(
    ranked: Ints, values: Floats, shares: Floats, size_factors: Floats
) -> tuple[int, float]:
    best_size, best_score = 0, 0.0
    total, data_share = values[ranked[0]], 1 - shares[ranked[0]]
    for slot in range(1, len(ranked)):
        total += values[ranked[slot]]
        data_share -= shares[ranked[slot]]
        if data_share * total * size_factors[slot + 1] > best_score:
            best_size, best_score = slot + 1, data_share * total * size_factors[slot + 1]
    return best_size, best_score


@kernel
def _try_length(
    radio: Radio, search: Search, best: Frame, length: int, rates: Floats, size_factors: Floats
) -> Frame:
    users, (rows, weights, _, frame_limits), keys = search.users, search.candidates, search.keys
    count, most = len(rows), len(size_factors) - 1
    values, shares = np.empty(count), np.empty(count)
    for i in range(count):
        user = users[rows[i]]
        values[i] = weights[i] * min(rates[i], user["queue_bits"] / (_USUAL_DATA_SHARE * length))
        shares[i] = radio.pilot_length * math.ceil(length / user["coherence"]) / length
    ranked, members = np.empty(most, np.int64), np.empty(most, np.int64)
    best_size, best_score = 0, _WORTH_FITTING * best.objective
    for price in _PRICES:
        if not spend(search.budget, count * most):
            break
        anchor = 0
        for i in range(count):
            keys[i] = values[i] - price * best.objective * shares[i]
            if frame_limits[i] >= length and keys[i] > keys[anchor]:
                anchor = i
        keys[anchor] = math.inf  # one member must last the whole frame
        for i in range(count):
            rank_in(keys, i, ranked, min(i, most))
        size, score = _best_prefix(ranked, values, shares, size_factors)
        if score > best_score:
            best_size, best_score = size, score
            for slot in range(size):
                members[slot] = rows[ranked[slot]]
    if best_size == 0:
        return best
    frame = fitted(radio, users, members[:best_size])
    return frame if frame.objective > best.objective * BETTER else best


@kernel
def survey_retraining(radio: Radio, search: Search, best: Frame) -> Frame:
    """Rank on the rates of a middling size, and scale them to other sizes as for a usual user."""
    _, _, snr, frame_limits = search.candidates
    most = len(search.bounds) - 1
    usual_size, usual_snr = max(2, (len(best.members) + most) // 3), 1.0
    for member in best.members:
        usual_snr *= search.users[member]["snr"] ** (1 / len(best.members))
    rates, size_factors = np.empty(len(snr)), np.empty(most + 1)
    fill_rates(radio, snr, usual_size, rates)
    usual_rate = rate_at(radio, usual_snr * sinr_per_snr(radio, usual_size))
    for size in range(2, most + 1):
        size_factors[size] = rate_at(radio, usual_snr * sinr_per_snr(radio, size)) / usual_rate
    length, anchor = frame_limits[0], 0
    while length > max(frame_limits[-1], 2 * radio.pilot_length):
        best = _try_length(radio, search, best, length, rates, size_factors)
        length = int(length / _LENGTH_STEP)
        while anchor < len(snr) - 1 and frame_limits[anchor] > length:
            anchor += 1
        length = frame_limits[anchor]  # a frame ends best where some user's coherence does
    return best
