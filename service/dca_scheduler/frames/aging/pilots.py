"""How often each user is trained within a frame, and what its estimate then keeps.

A pilot every P uses costs p V / P, where V is what a use is worth to the whole set. Aging costs the
user w log₂(1 + b P²), where b = s DRIFT f² / (1 + s/γ). While b P² is small their sum is least at
P³ = p V ln 2 / (2 w b).
"""

import math

import numpy as np

from dca_scheduler.frames.aging.candidates import Candidates, foresee
from dca_scheduler.kernels.jit import inner_loop
from dca_scheduler.radio.aging import DRIFT, kept_over
from dca_scheduler.request.settings import Radio

# A queue's weight falls while it is served, and a long frame cannot be taken back.
_DRAINING_DISCOUNT = 0.25


@inner_loop
def price_pilots(radio: Radio, candidates: Candidates, use_worth: float) -> None:
    """Fill in the best periods. Without mid-frame pilots, no user is trained twice."""
    pool = candidates.pool
    for j in range(candidates.pool.count):
        period = math.inf
        if radio.mid_frame_pilots:
            snr, coherence = pool.snr[j], candidates.coherence[j]
            leak = snr * DRIFT / (8 * coherence) ** 2 / (1 + snr * (1 - candidates.pilot_shares[j]))
            cost = radio.pilot_length * use_worth * math.log(2)
            period = max(cost / max(2 * candidates.weights[j] * leak, 1e-300), 1.0) ** (1 / 3)
            period *= 1 + leak * period * period / 3  # as the logarithm flattens
        candidates.best_periods[j] = period


@inner_loop
def usual_pilots(candidates: Candidates, j: int, length: int) -> float:
    fewest = np.ceil(length / candidates.coherence[j])
    return float(max(fewest, np.floor(length / candidates.best_periods[j] + 0.5)))


@inner_loop
def train(radio: Radio, candidates: Candidates, j: int, length: int, pilots: float) -> None:
    """Fill in a user's entries of the pool, for about so many pilots a whole period apart."""
    pool, period = candidates.pool, np.ceil(length / pilots)
    pool.pilot_uses[j] = radio.pilot_length * np.ceil(length / period)
    cycles_per_use, share = 0.125 / candidates.coherence[j], candidates.pilot_shares[j]
    pool.kept[j] = kept_over(period * cycles_per_use) * share
    # The old estimate goes on aging through the frame, so a long one is chosen more blindly.
    foreseen = candidates.kept[j] / (1 + DRIFT * (length * cycles_per_use) ** 2)
    pool.trust[j], pool.energies[j] = foresee(radio, candidates.heard[j], foreseen, share)
    outlasting = max(length - candidates.coherence[pool.count - 1], 0.0) * radio.mid_frame_pilots
    drained = min(outlasting * candidates.drains_per_use[j], 1.0)
    pool.weights[j] = candidates.weights[j] * (1 - _DRAINING_DISCOUNT * drained)
