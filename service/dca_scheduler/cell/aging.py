"""How fast each UE's channel changes, and what a Kalman filter therefore knows of it now.

Soundings τ apart are taken to have the correlation (1 + ωτ) e^(−ωτ). That is a process with a value
and a trend, smooth as fading is. ω is learnt from the soundings, and not inferred from a speed: a
fast UE in line of sight keeps its direction.
"""

import math

import numpy as np

from dca_scheduler.cell.tables import AGING_RATES, Memory
from dca_scheduler.kernels.jit import Floats, Record, inner_loop
from dca_scheduler.slots.beliefs import REST

_RATES_PER_S = np.geomspace(3, 4000, AGING_RATES)  # ω
USUAL_RATE_PER_S = 120.0  # of a UE at 10 km/h on 3.5 GHz
RATE_PER_DOPPLER_HZ = 2 * math.pi * 0.6  # the rays' rms spread is under Clarke's 0.71
_FORGETTING = 0.97  # of the fit, at each sounding
_USUAL_LAG_S = 0.005  # pairs of soundings that are closer count more
_BY_CHANCE = 0.1  # the squared correlation that unrelated soundings of a few paths show anyway
_PRIOR_WEIGHT = 0.01
VALUE_ERROR, CROSS_ERROR, TREND_ERROR = range(3)


@inner_loop
def correlation_after(radians: float) -> float:
    return (1 + radians) * math.exp(-radians)


@inner_loop
def expect_rate(track: Record, rate_per_s: float, slot_s: float) -> None:
    """Start the fit afresh, from a guess that the soundings soon outweigh."""
    track["aging_rate"] = min(max(rate_per_s, _RATES_PER_S[0]), _RATES_PER_S[-1]) * slot_s
    for place in range(AGING_RATES):
        octaves = math.log2(_RATES_PER_S[place] * slot_s / track["aging_rate"])
        track["misfit"][place] = _PRIOR_WEIGHT * 0.01 * octaves * octaves


@inner_loop
def learn_rate(track: Record, correlation: float, lag_s: float, slot_s: float) -> None:
    """Take the ω that best fits the correlations seen so far."""
    misfit, best = track["misfit"], 0
    correlation = math.sqrt(max(correlation**2 - _BY_CHANCE, 0.0) / (1 - _BY_CHANCE))
    weight = _USUAL_LAG_S / max(lag_s, _USUAL_LAG_S / 2)
    for place in range(AGING_RATES):
        error = correlation - correlation_after(_RATES_PER_S[place] * lag_s)
        misfit[place] = _FORGETTING * misfit[place] + weight * error * error
        best = place if misfit[place] < misfit[best] else best
    track["aging_rate"] = _RATES_PER_S[best] * slot_s


@inner_loop
def mobility_class(rate_per_s: float) -> int:
    """The classes part at the ω of about 10 and 60 km/h."""
    return int(rate_per_s > USUAL_RATE_PER_S) + int(rate_per_s > 6 * USUAL_RATE_PER_S)


@inner_loop
def transition(radians: float) -> tuple[float, float, float]:
    """Return a, b and d of the matrix [[a, b], [−b, d]] that moves a value and its trend on."""
    radians = min(radians, 50.0)
    decay = math.exp(-radians)
    return decay * (1 + radians), decay * radians, decay * (1 - radians)


@inner_loop
def errors_after(errors: Floats, a: float, b: float, d: float) -> tuple[float, float, float]:
    """Return I − A (I − P) Aᵀ for the error covariance P: what was known fades, as A has it."""
    value, cross, trend = 1 - errors[VALUE_ERROR], -errors[CROSS_ERROR], 1 - errors[TREND_ERROR]
    return (
        max(1 - (a * a * value + 2 * a * b * cross + b * b * trend), 0.0),
        a * b * value - (a * d - b * b) * cross - b * d * trend,
        max(1 - (b * b * value - 2 * b * d * cross + d * d * trend), 0.0),
    )


@inner_loop
def update_belief(memory: Memory, ue: int) -> None:
    """Move the UE's belief on to the slot that is being scheduled."""
    track, belief = memory.tracks[ue], memory.beliefs[ue]
    beams, antennas = memory.eigenbeams[ue].shape
    a, b, d = transition(track["aging_rate"] * (memory.cell[0]["slot"] - track["srs_slot"]))
    belief["value_factor"], belief["trend_factor"] = a, b
    sounded, explained = belief["sounded_antennas"], 0.0
    for beam in range(REST + 1):
        error, _, _ = errors_after(track["errors"][beam], a, b, d)
        power = belief["powers"][beam]
        known = power * track["flatness"] * max(1 - error, 0.0)
        belief["unknown"][beam] = power - known
        belief["all_unknown"][beam] = belief["antennas"] * power - sounded * known
        explained += known * (antennas - beams if beam == REST else beam < beams)
    belief["freshness"] = min(explained / antennas, 1.0)
