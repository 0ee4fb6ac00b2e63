"""A sounding's samples, made ready for tracking.

They are a table with a row for each sample and then sounded antenna, and a column for each of the
gNB's antennas.
"""

import cmath
import math

import numpy as np

from dca_scheduler.kernels.jit import Record, Vectors, inner_loop, kernel
from dca_scheduler.radio.vectors import add_rows, long_inner, project, set_rows


@inner_loop
def _scale_to_unit_power(given: Vectors, scaled: Vectors) -> bool:
    """Any scale may come, so this is in double precision."""
    total = 0.0
    for i in range(len(given)):
        total += np.float64(given[i].real) ** 2 + np.float64(given[i].imag) ** 2
    scale = math.sqrt(len(given) / max(total, 1e-200))
    for i in range(len(given)):
        scaled[i] = complex(scale * given[i].real, -scale * given[i].imag)
    return total > 0


@kernel
def unit_samples(entries: Vectors, antennas: int) -> Vectors:
    """Return the channel vectors, at a mean power of 1 for an entry; none if all are 0."""
    samples = np.empty((len(entries) // antennas, antennas), np.complex64)
    return samples if _scale_to_unit_power(entries, samples.reshape(len(entries))) else samples[:0]


@kernel
def product_of(first: Vectors, second: Vectors) -> complex:
    """Return Σ conj(first) · second."""
    return long_inner(first.reshape(first.size), second.reshape(second.size))


@kernel
def parts_along(vectors: Vectors, beams: Vectors) -> Vectors:
    parts = np.empty((len(vectors), len(beams)), np.complex64)
    project(vectors, beams, parts)
    return parts


@kernel
def estimated_noise(samples: Vectors, sounded: int, eigenbeams: Vectors) -> float:
    """Return the noise in an entry, or a little more: what differs between neighbouring samples,
    outside the UE's strongest directions. With one sample it cannot be told, and is taken as 0."""
    lower, upper, antennas = samples[:-sounded], samples[sounded:], samples.shape[1]
    if len(lower) == 0:
        return 0.0
    differences, beams = np.empty(upper.shape, np.complex64), min(len(eigenbeams), antennas // 2)
    set_rows(differences, upper, 1.0)
    add_rows(differences, lower, -cmath.rect(1.0, cmath.phase(product_of(lower, upper))))
    parts = parts_along(differences, eigenbeams[:beams])
    total = (product_of(differences, differences) - product_of(parts, parts)).real
    return float(max(total, 0.0) / (2 * len(lower) * (antennas - beams)))


@kernel
def subband_means(
    cell: Record, samples: Vectors, sounded: int, prbs_per_sample: int, slope: float
) -> Vectors:
    """Return the same table with subbands for samples. The mean delay turns the phase by `slope`
    from one sample to the next. That is taken out first, since it changes no direction."""
    prbs, step, count = cell["prbs"], cell["subband_prbs"], len(samples) // sounded
    subbands = -(-prbs // step)
    means = np.zeros((subbands * sounded, samples.shape[1]), np.complex64)
    for subband in range(subbands):
        mean = means[subband * sounded : (subband + 1) * sounded]
        first = min(subband * step // prbs_per_sample, count - 1)
        last = min((min((subband + 1) * step, prbs) - 1) // prbs_per_sample, count - 1)
        for sample in range(first, last + 1):
            factor = cmath.rect(1 / (last - first + 1), -slope * (sample - (first + last) / 2))
            add_rows(mean, samples[sample * sounded :], factor)
    return means
