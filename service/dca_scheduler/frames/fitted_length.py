"""A frame fitted to its set: the length L that maximizes Σ w_n min(Q_n, (L − pilots) r_n) / L.

This is ours, not the paper's. The frame ends when its queues drain, and with mid-frame pilots it
may outlast all but its slowest user's coherence.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.frames.full_length import full_length
from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel
from dca_scheduler.request.settings import Radio

_TIE = 1e-12


class _Served(NamedTuple):
    worths: Floats  # w_n r_n
    drains: Floats  # Q_n / r_n: the data uses that empty the queue
    coherence: Floats


class _Range(NamedTuple):
    shortest: int
    longest: int


@kernel
def fit_single(radio: Radio, queue_bits: float, rate: float) -> tuple[int, float]:
    """Return the longest frame that a queue keeps busy, and the bits per use that it carries."""
    length = radio.single_user_length
    if queue_bits < length * rate:
        busy = int(queue_bits / rate) // radio.step * radio.step
        length = min(length, max(busy, radio.min_length))
    return length, min(queue_bits / length, rate)


@inner_loop
def _pilot_uses(radio: Radio, coherence: Floats, length: float) -> float:
    pilots = 0.0
    for i in range(len(coherence)):
        pilots += np.ceil(length / coherence[i])
    return radio.pilot_length * pilots


@inner_loop
def _objective(radio: Radio, served: _Served, length: int) -> float:
    """Return −1 for a length that leaves no room for data."""
    worths, drains, coherence = served
    data = length - _pilot_uses(radio, coherence, length)
    total = 0.0
    for i in range(len(worths)):
        total += worths[i] * min(drains[i], data)
    return total / length if data > 0 else -1.0


@inner_loop
def _better(
    radio: Radio, served: _Served, allowed: _Range, length: float, best: tuple[int, float]
) -> tuple[int, float]:
    """Try the allowed length at or below `length`. A tie goes to the longer frame."""
    tried = max(allowed.shortest, int(min(length, allowed.longest)) // radio.step * radio.step)
    if tried == best[0]:
        return best
    objective = _objective(radio, served, tried)
    margin = -_TIE if tried > best[0] else _TIE
    return (tried, objective) if objective >= 0 and objective > best[1] * (1 + margin) else best


@inner_loop
def _turning_point(served: _Served, pilot_uses: float, most_data: float) -> float:
    """Return the data uses after which the objective falls.

    With A the weighted bits of the drained queues and B the others' Σ w r, the objective is
    (A + B (L − P)) / L. It rises with L while A < B P.
    """
    worths, drains, _ = served
    data = -1.0
    while data < most_data:
        drained = flowing = 0.0
        next_drain = math.inf
        for i in range(len(worths)):
            if drains[i] <= data:
                drained += worths[i] * drains[i]
            else:
                flowing += worths[i]
                next_drain = min(next_drain, drains[i])
        if drained >= flowing * pilot_uses:
            return data
        data = next_drain
    return most_data


@inner_loop
def _fit_with_retraining(
    radio: Radio, served: _Served, allowed: _Range, best: tuple[int, float]
) -> tuple[int, float]:
    """The objective peaks just before a pilot falls due, and where a queue drains."""
    _, drains, coherence = served
    best = _better(radio, served, allowed, allowed.longest, best)
    for i in range(len(drains)):
        best = _better(radio, served, allowed, coherence[i], best)
        if drains[i] < allowed.longest:
            length = drains[i]
            for _ in range(3):  # a longer frame needs more pilots, which lengthen it again
                length = drains[i] + _pilot_uses(radio, coherence, length)
            best = _better(radio, served, allowed, length, best)
            best = _better(radio, served, allowed, length + radio.step, best)
    near = best[0]
    for period in coherence:
        if period < allowed.longest:
            best = _better(radio, served, allowed, allowed.longest // period * period, best)
            if near < allowed.longest:
                best = _better(radio, served, allowed, near // period * period, best)
                best = _better(radio, served, allowed, (near // period + 1) * period, best)
    return best


@kernel
def fit_frame(radio: Radio, users: Table, members: Ints, rates: Floats) -> tuple[int, float]:
    """Return the length and its objective. A length of 0 says that the set cannot be sent."""
    size = len(members)
    if size == 1:
        length, rate = fit_single(radio, users[members[0]]["queue_bits"], rates[0])
        return length, users[members[0]]["weight"] * rate
    columns = np.empty((3, size))
    served, slowest = _Served(columns[0], columns[1], columns[2]), 0
    for i in range(size):
        user = users[members[i]]
        served.worths[i] = user["weight"] * rates[i]
        served.drains[i] = user["queue_bits"] / rates[i]
        served.coherence[i] = user["coherence"]
        slowest = max(slowest, user["frame_limit"])
    best = (0, -1.0)
    full = full_length(radio, users, members)
    if full > 0:
        allowed, pilot_uses = _Range(min(radio.min_length, full), full), radio.pilot_length * size
        best = (full, _objective(radio, served, full))
        turn = pilot_uses + _turning_point(served, pilot_uses, full - pilot_uses)
        if turn < full:
            best = _better(radio, served, allowed, turn, best)
            best = _better(radio, served, allowed, turn + radio.step, best)
    if radio.mid_frame_pilots and size <= radio.max_users and slowest > max(full, 1):
        allowed = _Range(min(radio.min_length, slowest), slowest)
        best = _fit_with_retraining(radio, served, allowed, best)
    return best
