"""A sounding's samples, [sample, UE antenna, antenna], made ready for tracking."""

import cmath
import math

import numpy as np

from dca_scheduler.kernels.jit import Vectors, inner_loop, kernel
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.vectors import add_scaled, energy, inner, set_scaled


@kernel
def unit_samples(channel: Vectors) -> Vectors:
    """Return the channel vectors, at a mean power of 1 for an entry; none if all are 0."""
    samples = np.empty(channel.shape, np.complex64)
    given, scaled, total = channel.reshape(-1), samples.reshape(-1), 0.0
    for i in range(len(given)):
        total += squared(np.complex128(given[i]))  # any scale may come, so in double precision
    if total == 0:
        return samples[:0]
    scale = math.sqrt(len(given) / total)
    for i in range(len(given)):
        scaled[i] = complex(scale * given[i].real, -scale * given[i].imag)
    return samples


@inner_loop
def rescale(samples: Vectors, factor: float) -> None:
    for sample in range(len(samples)):
        for antenna in range(samples.shape[1]):
            set_scaled(samples[sample, antenna], samples[sample, antenna], complex(factor))


@inner_loop
def product_of(first: Vectors, second: Vectors) -> complex:
    """Return Σ conj(first) · second."""
    total = 0j
    for sample in range(len(first)):
        for antenna in range(first.shape[1]):
            total += inner(first[sample, antenna], second[sample, antenna])
    return total


@kernel
def estimated_noise(samples: Vectors, eigenbeams: Vectors) -> float:
    """Return the noise in an entry, or a little more: what differs between neighbouring samples,
    outside the UE's strongest directions. With one sample it cannot be told, and is taken as 0."""
    count, sounded, antennas = samples.shape
    if count == 1:
        return 0.0
    beams = min(len(eigenbeams), antennas // 2)
    turn = cmath.rect(1.0, cmath.phase(product_of(samples[:-1], samples[1:])))
    difference, total = np.empty(antennas, np.complex64), 0.0
    for sample in range(count - 1):
        for antenna in range(sounded):
            set_scaled(difference, samples[sample, antenna], turn)
            add_scaled(difference, samples[sample + 1, antenna], -1 + 0j)
            total += energy(difference)
            for beam in range(beams):
                total -= squared(inner(eigenbeams[beam], difference))
    return float(max(total, 0.0) / (2 * (count - 1) * sounded * (antennas - beams)))


@kernel
def subband_means(
    samples: Vectors, prbs_per_sample: int, prbs: int, subband_prbs: int, slope: float
) -> Vectors:
    """Return [subband, UE antenna, antenna]. The mean delay turns the phase by `slope` from one
    sample to the next. That is taken out first, since it changes no direction."""
    count, sounded, antennas = samples.shape
    means = np.zeros((-(-prbs // subband_prbs), sounded, antennas), np.complex64)
    for subband in range(len(means)):
        first_prb, end_prb = subband * subband_prbs, min((subband + 1) * subband_prbs, prbs)
        first = min(first_prb // prbs_per_sample, count - 1)
        last = min((end_prb - 1) // prbs_per_sample, count - 1)
        for sample in range(first, last + 1):
            factor = cmath.rect(1 / (last - first + 1), -slope * (sample - (first + last) / 2))
            for antenna in range(sounded):
                add_scaled(means[subband, antenna], samples[sample, antenna], factor)
    return means
