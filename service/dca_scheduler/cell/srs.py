"""Taking in a sounding: its covariance, its change over frequency and time, and the estimate."""

import cmath
import math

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
from dca_scheduler.cell.covariance import FROM_SRS, add_outer, fade, srs_share, track_eigenbeams
from dca_scheduler.cell.samples import (
    estimated_noise,
    product_of,
    rescale,
    subband_means,
    unit_samples,
)
from dca_scheduler.cell.tables import NEVER, Arrays, Memory
from dca_scheduler.kernels.jit import Floats, Vectors, entry_kernel, inner_loop, kernel
from dca_scheduler.radio.vectors import add_scaled, inner, set_scaled
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.beliefs import REST, TREND, VALUE

_COVARIANCE_S = 0.1  # its memory, but for the next two bounds on a sounding's share of it
_LEAST_SHARE, _MOST_SHARE = 1 / 32, 1 / 2
_MOST_VECTORS = 128  # of one sounding, that enter the covariance
_MOST_NOISE_SHARE = 0.99


@inner_loop
def _add_to_covariance(
    memory: Memory, ue: int, samples: Vectors, noise: float, share: float
) -> None:
    track, covariance = memory.tracks[ue], memory.covariances[ue, FROM_SRS]
    count, sounded, _ = samples.shape
    stride = -(-count * sounded // _MOST_VECTORS)
    first = track["soundings"] % min(stride, count)
    vectors = len(range(first, count, stride)) * sounded
    fade(covariance, 1 - share, -share * noise)
    for sample in range(first, count, stride):
        for antenna in range(sounded):
            add_outer(covariance, samples[sample, antenna], share / vectors)
    clean_samples = vectors / (1 + noise) ** 2
    track["srs_confidence"] += share * (clean_samples / share - track["srs_confidence"])


@inner_loop
def _filtered_product(
    eigenbeams: Vectors, gains: Floats, first: Vectors, second: Vectors
) -> complex:
    """Return Σ firstᴴ F second over [subband, UE antenna], where F has `gains` along eigenbeams."""
    total = 0j
    for subband in range(len(first)):
        for antenna in range(first.shape[1]):
            one, other = first[subband, antenna], second[subband, antenna]
            total += gains[REST] * inner(one, other)
            for beam in range(len(eigenbeams)):
                along = inner(one, eigenbeams[beam]) * inner(eigenbeams[beam], other)
                total += (gains[beam] - gains[REST]) * along
    return complex(total / (len(first) * first.shape[1]))


@inner_loop
def _signal_in(eigenbeams: Vectors, gains: Floats, vectors: Vectors, noise: float) -> float:
    """Return the power that passes the filter, less the noise's."""
    beams, antennas = eigenbeams.shape
    passed_noise = noise * gains[REST] * (antennas - beams)
    for beam in range(beams):
        passed_noise += noise * gains[beam]
    return float(_filtered_product(eigenbeams, gains, vectors, vectors).real - passed_noise)


@kernel
def _wiener_gains(memory: Memory, ue: int, noise: float) -> Floats:
    gains = np.empty(REST + 1)
    for beam in range(REST + 1):
        power = memory.beliefs[ue]["powers"][beam]
        gains[beam] = power / (power + noise)
    return gains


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
    track, eigenbeams = memory.tracks[ue], memory.eigenbeams[ue]
    if len(samples) == 1:
        track["flatness"] = 1.0
        return
    gains = _wiener_gains(memory, ue, noise)
    neighbours = _filtered_product(eigenbeams, gains, samples[:-1], samples[1:])
    track["neighbours"] += share * (neighbours - track["neighbours"])
    track["signal"] += share * (_signal_in(eigenbeams, gains, samples, noise) - track["signal"])
    correlation = min(abs(track["neighbours"]) / max(track["signal"], 1e-9), 1.0)
    track["flatness"] = _flatness(correlation, per_subband)


@kernel
def _learn_aging(memory: Memory, ue: int, means: Vectors, noise: float, lag: int) -> None:
    """Each sounding has a phase of its own, so only the correlation's magnitude counts."""
    track, eigenbeams, slot_s = memory.tracks[ue], memory.eigenbeams[ue], memory.cell[0]["slot_s"]
    last, gains = memory.soundings[ue, :, : means.shape[1]], _wiener_gains(memory, ue, noise)
    before = _signal_in(eigenbeams, gains, last, track["noise"])
    now = _signal_in(eigenbeams, gains, means, noise)
    if min(before, now) > 0:
        correlation = abs(_filtered_product(eigenbeams, gains, last, means)) / math.sqrt(
            before * now
        )
        learn_rate(track, min(correlation, 1.05), lag * slot_s, slot_s)


@inner_loop
def _move_on(estimate: Vectors, a: float, b: float, d: float, scratch: Vectors) -> None:
    for subband in range(estimate.shape[1]):
        for antenna in range(estimate.shape[2]):
            value, trend = estimate[VALUE, subband, antenna], estimate[TREND, subband, antenna]
            set_scaled(scratch, value, complex(-b))
            set_scaled(value, value, complex(a))
            add_scaled(value, trend, complex(b))
            add_scaled(scratch, trend, complex(d))
            set_scaled(trend, scratch, 1 + 0j)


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
    eigenbeams, estimate = memory.eigenbeams[ue], memory.estimates[ue, :, :, : means.shape[1]]
    innovation = np.empty(eigenbeams.shape[1], np.complex64)
    a, b, d = transition(memory.tracks[ue]["aging_rate"] * lag)
    _move_on(estimate, a, b, d, innovation)
    gains = _kalman_gains(memory, ue, noise, a, b, d)
    # The sounding's own phase is unknown, so it is turned to lie nearest to the prediction.
    turn = cmath.rect(1.0, cmath.phase(product_of(means, estimate[VALUE])))
    for subband in range(len(means)):
        for antenna in range(means.shape[1]):
            value, trend = estimate[VALUE, subband, antenna], estimate[TREND, subband, antenna]
            set_scaled(innovation, means[subband, antenna], turn)
            add_scaled(innovation, value, -1 + 0j)
            add_scaled(value, innovation, complex(gains[VALUE, REST]))
            add_scaled(trend, innovation, complex(gains[TREND, REST]))
            for beam in range(len(eigenbeams)):
                along = inner(eigenbeams[beam], innovation)
                add_scaled(
                    value, eigenbeams[beam], (gains[VALUE, beam] - gains[VALUE, REST]) * along
                )
                add_scaled(
                    trend, eigenbeams[beam], (gains[TREND, beam] - gains[TREND, REST]) * along
                )


@entry_kernel(releases_gil=True)
def hear_srs(
    arrays: Arrays, ue: int, slot: int, channel: Vectors, snr_db: float, prbs_per_sample: int
) -> None:
    """One that is older than the last, or all zeros, says nothing new."""
    memory = Memory(*arrays)
    cell, track = memory.cell[0], memory.tracks[ue]
    samples, lag = unit_samples(channel), slot - track["srs_slot"]
    if lag <= 0 or len(samples) == 0:
        return
    if memory.eigenbeams.shape[2] == 1 and memory.ues[ue]["has_cqi"]:
        return  # one port has no beam to learn, and the CQIs tell the rest better
    noise_share = 1 / (1 + math.exp(snr_db * NEPERS_PER_DB))
    if math.isnan(snr_db):
        noise_share = estimated_noise(samples, memory.eigenbeams[ue])
    noise_share = min(noise_share, _MOST_NOISE_SHARE)
    rescale(samples, 1 / math.sqrt(1 - noise_share))
    noise = noise_share / (1 - noise_share)
    track["soundings"] += 1
    by_time = min(max(lag * cell["slot_s"] / _COVARIANCE_S, _LEAST_SHARE), _MOST_SHARE)
    share = max(1 / track["soundings"], by_time)
    _add_to_covariance(memory, ue, samples, noise, share)
    track_eigenbeams(memory, ue, share * srs_share(memory, ue))
    per_subband = cell["subband_prbs"] / prbs_per_sample
    _learn_flatness(memory, ue, samples, noise, per_subband, share)
    slope = cmath.phase(track["neighbours"])
    means = subband_means(samples, prbs_per_sample, cell["prbs"], cell["subband_prbs"], slope)
    noise /= max(per_subband, 1.0)
    if track["soundings"] > 1:
        _learn_aging(memory, ue, means, noise, lag)
    memory.ues[ue]["mobility_class"] = mobility_class(track["aging_rate"] / cell["slot_s"])
    _filter(memory, ue, means, noise, lag)
    for subband in range(len(means)):
        for antenna in range(means.shape[1]):
            set_scaled(memory.soundings[ue, subband, antenna], means[subband, antenna], 1 + 0j)
    track["srs_slot"], track["noise"], track["unheard_since"] = slot, noise, NEVER
    if not (memory.ues[ue]["has_snr"] or memory.ues[ue]["has_cqi"] or math.isnan(snr_db)):
        memory.beliefs[ue]["snr"] = math.exp(snr_db * NEPERS_PER_DB)  # the downlink is no weaker
