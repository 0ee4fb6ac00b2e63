"""Taking in a sounding: its covariance, its change over frequency and time, and the estimate."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.cell.aging import (
    CROSS_ERROR,
    TREND_ERROR,
    VALUE_ERROR,
    errors_after,
    learn_rate,
    mobility_class,
    transition,
)
from dca_scheduler.cell.covariance import FROM_SRS, blend, srs_share, track_eigenbeams
from dca_scheduler.cell.samples import (
    estimated_noise,
    parts_along,
    product_of,
    subband_means,
    unit_samples,
)
from dca_scheduler.cell.tables import NEVER, Memory
from dca_scheduler.kernels.jit import Floats, Record, Vectors, inner_loop, kernel
from dca_scheduler.radio.vectors import add_rows, combine, set_rows, set_scaled
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.beliefs import REST, TREND, VALUE

_COVARIANCE_S = 0.1  # its memory, but for the next two bounds on a sounding's share of it
_LEAST_SHARE, _MOST_SHARE = 1 / 32, 1 / 2
_MOST_VECTORS = 64  # of one sounding, that enter the covariance
_MOST_NOISE_SHARE = 0.99


class _Denoiser(NamedTuple):
    """The Wiener filter F = rest · I + Σ b bᴴ over its `beams` b, which are scaled eigenbeams."""

    beams: Vectors
    rest: float
    trace: float


@kernel
def _add_to_covariance(
    memory: Memory, ue: int, samples: Vectors, noise: float, share: float
) -> None:
    track, sounded = memory.tracks[ue], memory.beliefs[ue]["sounded_antennas"]
    count, stride = len(samples) // sounded, -(-len(samples) // _MOST_VECTORS)
    taken = range(track["soundings"] % min(stride, count), count, stride)
    vectors = np.empty((len(taken) * sounded, samples.shape[1]), np.complex64)
    for place, sample in enumerate(taken):
        own = vectors[place * sounded : (place + 1) * sounded]
        set_rows(own, samples[sample * sounded :], math.sqrt(share / len(vectors)))
    blend(memory.covariances[ue, FROM_SRS], 1 - share, -share * noise, vectors)
    clean_samples = len(vectors) / (1 + noise) ** 2
    track["srs_confidence"] += share * (clean_samples / share - track["srs_confidence"])


@kernel
def _denoiser(memory: Memory, ue: int, noise: float) -> _Denoiser:
    eigenbeams, powers = memory.eigenbeams[ue], memory.beliefs[ue]["powers"]
    beams, rest = np.empty(eigenbeams.shape, np.complex64), powers[REST] / (powers[REST] + noise)
    trace = rest * beams.shape[1]
    for beam in range(len(beams)):
        excess = max(powers[beam] / (powers[beam] + noise) - rest, 0.0)
        set_scaled(beams[beam], eigenbeams[beam], math.sqrt(excess))
        trace += excess
    return _Denoiser(beams, rest, trace)


@kernel
def _mean_product(
    rest: float, first: Vectors, first_parts: Vectors, second: Vectors, second_parts: Vectors
) -> complex:
    """Return the mean of firstᴴ F second over the rows, from their parts along F's beams."""
    return (rest * product_of(first, second) + product_of(first_parts, second_parts)) / len(first)


@kernel
def _signal_in(denoiser: _Denoiser, vectors: Vectors, parts: Vectors, noise: float) -> float:
    """Return the power that passes the filter, less the noise's."""
    passed = _mean_product(denoiser.rest, vectors, parts, vectors, parts).real
    return passed - noise * denoiser.trace


@inner_loop
def _flatness(correlation: float, samples_per_subband: float) -> float:
    """Return the share of the power that a subband's mean holds, from how alike neighbours are.

    Samples d apart are taken to have the correlation of an exponential delay profile.
    """
    if samples_per_subband < 1.5:
        return 1 - (1 - correlation) * samples_per_subband**2 / 6
    count, spread = round(samples_per_subband), 1 / max(correlation, 1e-3) ** 2 - 1
    total = float(count)
    for distance in range(1, count):
        total += 2 * (count - distance) / math.sqrt(1 + spread * distance * distance)
    return total / (count * count)


@kernel
def _learn_flatness(
    memory: Memory, ue: int, samples: Vectors, noise: float, per_subband: float, share: float
) -> None:
    track, sounded = memory.tracks[ue], memory.beliefs[ue]["sounded_antennas"]
    if len(samples) == sounded:
        track["flatness"] = 1.0
        return
    denoiser = _denoiser(memory, ue, noise)
    parts = parts_along(samples, denoiser.beams)
    lower, upper = samples[:-sounded], samples[sounded:]
    neighbours = _mean_product(denoiser.rest, lower, parts[:-sounded], upper, parts[sounded:])
    track["neighbours"] += share * (neighbours - track["neighbours"])
    track["signal"] += share * (_signal_in(denoiser, samples, parts, noise) - track["signal"])
    correlation = min(abs(track["neighbours"]) / max(track["signal"], 1e-9), 1.0)
    track["flatness"] = _flatness(correlation, per_subband)


@kernel
def _learn_aging(memory: Memory, ue: int, means: Vectors, noise: float, lag: int) -> None:
    """Each sounding has a phase of its own, so only the correlation's magnitude counts."""
    track, slot_s = memory.tracks[ue], memory.cell[0]["slot_s"]
    last, denoiser = memory.soundings[ue, : len(means)], _denoiser(memory, ue, noise)
    last_parts, parts = parts_along(last, denoiser.beams), parts_along(means, denoiser.beams)
    before = _signal_in(denoiser, last, last_parts, track["noise"])
    now = _signal_in(denoiser, means, parts, noise)
    if min(before, now) > 0:
        product = _mean_product(denoiser.rest, last, last_parts, means, parts)
        learn_rate(track, min(abs(product) / math.sqrt(before * now), 1.05), lag * slot_s, slot_s)


@inner_loop
def _move_on(values: Vectors, trends: Vectors, a: float, b: float, d: float, old: Vectors) -> None:
    """`old` is scratch."""
    set_rows(old, values, 1.0)
    set_rows(values, values, a)
    add_rows(values, trends, complex(b))
    set_rows(trends, trends, d)
    add_rows(trends, old, complex(-b))


@kernel
def _kalman_gains(memory: Memory, ue: int, noise: float, a: float, b: float, d: float) -> Floats:
    """Return [`VALUE` or `TREND`, beam], and leave the errors as they are after the update."""
    track, gains = memory.tracks[ue], np.empty((2, REST + 1))
    for beam in range(REST + 1):
        errors = track["errors"][beam]
        value, cross, trend = errors_after(errors, a, b, d)
        power = memory.beliefs[ue]["powers"][beam] * track["flatness"]
        innovation = max(value + noise / power, 1e-9)
        gains[VALUE, beam], gains[TREND, beam] = value / innovation, cross / innovation
        errors[VALUE_ERROR] = value - value * value / innovation
        errors[CROSS_ERROR] = cross - cross * value / innovation
        errors[TREND_ERROR] = trend - cross * cross / innovation
    return gains


@kernel
def _filter(memory: Memory, ue: int, means: Vectors, noise: float, lag: int) -> None:
    """One step of the Kalman filter, which has gains of its own along each eigenbeam."""
    eigenbeams, estimate, rows = memory.eigenbeams[ue], memory.estimates[ue], len(means)
    values, innovations = estimate[VALUE, :rows], np.empty(means.shape, np.complex64)
    a, b, d = transition(memory.tracks[ue]["aging_rate"] * lag)
    _move_on(values, estimate[TREND, :rows], a, b, d, innovations)
    gains = _kalman_gains(memory, ue, noise, a, b, d)
    # The sounding's own phase is unknown, so it is turned to lie nearest to the prediction.
    turn = cmath.rect(1.0, cmath.phase(product_of(means, values)))
    set_rows(innovations, values, -1.0)
    add_rows(innovations, means, turn)
    parts, beams = parts_along(innovations, eigenbeams), np.empty(eigenbeams.shape, np.complex64)
    for kind in (VALUE, TREND):
        for beam in range(len(beams)):
            set_scaled(beams[beam], eigenbeams[beam], gains[kind, beam] - gains[kind, REST])
        add_rows(estimate[kind, :rows], innovations, complex(gains[kind, REST]))
        combine(estimate[kind, :rows], parts, beams)


@kernel
def hear_srs(memory: Memory, srs: Record, entries: Vectors) -> None:
    """One that is older than the last, or all zeros, says nothing new."""
    ue, slot, snr_db, prbs_per_sample = (
        srs["ue"],
        srs["slot"],
        srs["snr_db"],
        srs["prbs_per_sample"],
    )
    cell, track, sounded = memory.cell[0], memory.tracks[ue], memory.beliefs[ue]["sounded_antennas"]
    samples, lag = unit_samples(entries, memory.eigenbeams.shape[2]), slot - track["srs_slot"]
    if lag <= 0 or len(samples) == 0:
        return
    if memory.eigenbeams.shape[2] == 1 and memory.ues[ue]["has_cqi"]:
        return  # one port has no beam to learn, and the CQIs tell the rest better
    noise_share = 1 / (1 + math.exp(snr_db * NEPERS_PER_DB))
    if math.isnan(snr_db):
        noise_share = estimated_noise(samples, sounded, memory.eigenbeams[ue])
    noise_share = min(noise_share, _MOST_NOISE_SHARE)
    set_rows(samples, samples, 1 / math.sqrt(1 - noise_share))
    noise = noise_share / (1 - noise_share)
    track["soundings"] += 1
    by_time = min(max(lag * cell["slot_s"] / _COVARIANCE_S, _LEAST_SHARE), _MOST_SHARE)
    share = max(1 / track["soundings"], by_time)
    _add_to_covariance(memory, ue, samples, noise, share)
    track_eigenbeams(memory, ue, share * srs_share(memory, ue))
    per_subband = cell["subband_prbs"] / prbs_per_sample
    _learn_flatness(memory, ue, samples, noise, per_subband, share)
    slope = cmath.phase(track["neighbours"])
    means = subband_means(cell, samples, sounded, prbs_per_sample, slope)
    noise /= max(per_subband, 1.0)
    if track["soundings"] > 1:
        _learn_aging(memory, ue, means, noise, lag)
    memory.ues[ue]["mobility_class"] = mobility_class(track["aging_rate"] / cell["slot_s"])
    _filter(memory, ue, means, noise, lag)
    set_rows(memory.soundings[ue, : len(means)], means, 1.0)
    track["srs_slot"], track["noise"], track["unheard_since"] = slot, noise, NEVER
    if not (memory.ues[ue]["has_snr"] or memory.ues[ue]["has_cqi"] or math.isnan(snr_db)):
        memory.beliefs[ue]["snr"] = math.exp(snr_db * NEPERS_PER_DB)  # the downlink is no weaker
