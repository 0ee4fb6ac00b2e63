"""Each UE's long-term transmit covariance R, and its strongest eigenbeams.

R is a running mean of h hᴴ over SRS samples, less their noise. While that mean is poor, R leans on
one made of the UE's reported beams. With no SRS it is that one alone.
"""

import numpy as np

from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Vectors, inner_loop, kernel
from dca_scheduler.radio.vectors import (
    add_rows,
    combine,
    inner,
    orthonormalize,
    set_rows,
    set_scaled,
)
from dca_scheduler.slots.beliefs import FIXED_DRAWS, REST

FROM_SRS, FROM_REPORTS = range(2)
# Tuning choices: as how many clean samples a prior counts, with reported beams and without.
_REPORTED_SAMPLES, _ISOTROPIC_SAMPLES = 24.0, 1.0
_LEAST_REST = 0.01  # of the power, outside the eigenbeams
_SHIFT = 0.01  # keeps a covariance of low rank from giving a vector of zeros
_FIRST_ITERATIONS = 12


@kernel
def blend(covariance: Vectors, kept: float, diagonal: float, vectors: Vectors) -> None:
    """Scale it, add to its diagonal, and add Σ v vᴴ. Row i of a stored one is column i of R."""
    parts = np.empty((len(covariance), len(vectors)), np.complex64)
    set_rows(covariance, covariance, kept)
    for row in range(len(covariance)):
        covariance[row, row] += diagonal
        for n in range(len(vectors)):
            parts[row, n] = vectors[n, row].conjugate()
    combine(covariance, parts, vectors)


@inner_loop
def srs_share(memory: Memory, ue: int) -> float:
    track = memory.tracks[ue]
    prior = _REPORTED_SAMPLES if track["beam_reports"] else _ISOTROPIC_SAMPLES
    return float(track["srs_confidence"] / (track["srs_confidence"] + prior))


@kernel
def start_isotropic(memory: Memory, ue: int) -> None:
    """The eigenbeams start anywhere, so that no channel is orthogonal to all of them."""
    eigenbeams = memory.eigenbeams[ue]
    blend(memory.covariances[ue, FROM_REPORTS], 0.0, 1.0, eigenbeams[:0])
    for beam in range(len(eigenbeams)):
        set_scaled(eigenbeams[beam], FIXED_DRAWS[beam, 0], 1.0)
        orthonormalize(eigenbeams, beam)
    for beam in range(REST + 1):
        memory.beliefs[ue]["powers"][beam] = 1.0


@inner_loop
def _set_powers(memory: Memory, ue: int) -> None:
    """From the eigenvalues as found, make powers whose mean over all directions is 1."""
    powers, (beams, antennas) = memory.beliefs[ue]["powers"], memory.eigenbeams[ue].shape
    in_beams, weakest = 0.0, powers[0]
    for beam in range(beams):
        in_beams += powers[beam]
        weakest = min(weakest, powers[beam])
    rest = weakest if beams == antennas else (antennas - in_beams) / (antennas - beams)
    powers[REST] = max(rest, _LEAST_REST)
    total = powers[REST] * (antennas - beams)
    for beam in range(REST):
        powers[beam] = max(powers[beam], powers[REST]) if beam < beams else powers[REST]
        total += powers[beam] * (beam < beams)
    for beam in range(REST + 1):
        powers[beam] *= antennas / total


@kernel
def track_eigenbeams(memory: Memory, ue: int, change: float) -> None:
    """Follow R by orthogonal iteration. `change` is the share of R that has just been replaced."""
    eigenbeams, powers = memory.eigenbeams[ue], memory.beliefs[ue]["powers"]
    antennas, share = eigenbeams.shape[1], srs_share(memory, ue)
    covariance = np.empty((antennas, antennas), np.complex64)
    before = np.empty((1, antennas), np.complex64)
    set_rows(covariance, memory.covariances[ue, FROM_SRS], share)
    add_rows(covariance, memory.covariances[ue, FROM_REPORTS], complex(1 - share))
    for _ in range(1 + int(change * change * _FIRST_ITERATIONS)):
        for beam in range(len(eigenbeams)):
            # Without the stronger beams first, since R would raise what rounding left of them.
            if orthonormalize(eigenbeams, beam) < 1e-2:
                set_scaled(eigenbeams[beam], FIXED_DRAWS[REST + beam, 1], 1.0)
                orthonormalize(eigenbeams, beam)
            after = eigenbeams[beam : beam + 1]
            set_rows(before, after, 1.0)
            set_rows(after, after, _SHIFT)
            combine(after, before, covariance)
            powers[beam] = inner(before[0], after[0]).real - _SHIFT
            orthonormalize(eigenbeams, beam)
    _set_powers(memory, ue)
