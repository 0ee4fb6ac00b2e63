"""Single-precision vectors over the gNB's antennas, and small Hermitian systems.

A channel vector is the conjugate of a row of the channel, so a UE antenna receives `inner(h, w)`.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Vectors, inner_loop
from dca_scheduler.radio.channel import squared

_TINY = 1e-30


@inner_loop
def inner(first: Vectors, second: Vectors) -> complex:
    """Return Σ conj(first) · second."""
    real = imag = np.float32(0)
    for i in range(len(first)):
        real += first[i].real * second[i].real + first[i].imag * second[i].imag
        imag += first[i].real * second[i].imag - first[i].imag * second[i].real
    return complex(np.float64(real), np.float64(imag))


@inner_loop
def energy(vector: Vectors) -> float:
    total = np.float32(0)
    for i in range(len(vector)):
        total += vector[i].real * vector[i].real + vector[i].imag * vector[i].imag
    return float(total)


@inner_loop
def set_scaled(target: Vectors, source: Vectors, factor: complex) -> None:
    single = np.complex64(factor)
    for i in range(len(target)):
        target[i] = single * source[i]


@inner_loop
def add_scaled(target: Vectors, source: Vectors, factor: complex) -> None:
    single = np.complex64(factor)
    for i in range(len(target)):
        target[i] += single * source[i]


@inner_loop
def set_unit(target: Vectors, source: Vectors) -> float:
    """Return the norm that the source had."""
    norm = math.sqrt(energy(source))
    set_scaled(target, source, complex(1 / max(norm, _TINY)))
    return norm


@inner_loop
def orthonormalize(vectors: Vectors, place: int, source: Vectors) -> float:
    """One step of Gram-Schmidt: what the earlier vectors leave of `source` becomes the vector at
    `place`. Return the norm of that part."""
    for earlier in range(place):
        add_scaled(source, vectors[earlier], -inner(vectors[earlier], source))
    return set_unit(vectors[place], source)


@inner_loop
def factorize(matrix: Complexes, size: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor L, but for 1 / L on the diagonal."""
    for row in range(size):
        rest = matrix[row, row].real
        for column in range(row):
            value = matrix[row, column]
            for k in range(column):
                value -= matrix[row, k] * matrix[column, k].conjugate()
            matrix[row, column] = value * matrix[column, column].real
            rest -= squared(matrix[row, column])
        matrix[row, row] = 1 / math.sqrt(max(rest, _TINY))


@inner_loop
def solve_lower(factor: Complexes, size: int, vector: Complexes) -> float:
    """Overwrite the vector with L⁻¹ times it, and return its energy."""
    total = 0.0
    for row in range(size):
        value = vector[row]
        for k in range(row):
            value -= factor[row, k] * vector[k]
        vector[row] = value * factor[row, row].real
        total += squared(vector[row])
    return total


@inner_loop
def solve_upper(factor: Complexes, size: int, vector: Complexes) -> None:
    """Overwrite the vector with L⁻ᴴ times it."""
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for k in range(row + 1, size):
            value -= factor[k, row].conjugate() * vector[k]
        vector[row] = value * factor[row, row].real
