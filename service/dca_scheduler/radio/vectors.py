"""Single-precision vectors over the gNB's antennas, and small Hermitian systems.

A channel vector is the conjugate of a row of the channel, so a UE antenna receives `inner(h, w)`.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Vectors, inner_loop
from dca_scheduler.kernels.packs import (
    PACK,
    Pack,
    add_by_imag,
    add_by_real,
    conjugate,
    load,
    minus_i,
    plus_i,
    repeated,
    store,
    sum_of,
    sums_of,
    zeros,
)
from dca_scheduler.radio.channel import squared

_TINY = 1e-30
_Sums = tuple[Pack, Pack]  # of products: by the factors' real parts, and by their imaginary ones


@inner_loop
def _add(sums: _Sums, factors: Pack, pack: Pack) -> _Sums:
    return add_by_real(sums[0], factors, pack), add_by_imag(sums[1], factors, pack)


@inner_loop
def inner(first: Vectors, second: Vectors) -> complex:
    """Return Σ conj(first) · second."""
    assert len(first) <= len(second)
    sums = zeros(), zeros()
    for i in range(len(first) // PACK):
        sums = _add(sums, load(first, PACK * i), load(second, PACK * i))
    total = sum_of(minus_i(*sums))
    for i in range(len(first) // PACK * PACK, len(first)):
        total += first[i].conjugate() * second[i]
    return complex(np.complex128(total))


@inner_loop
def long_inner(first: Vectors, second: Vectors) -> complex:
    """The same for many entries: in four sums, none of which waits for another."""
    assert len(first) <= len(second)
    a = b = c = d = zeros(), zeros()
    done = len(first) // (4 * PACK) * 4 * PACK
    for i in range(0, done, 4 * PACK):
        a = _add(a, load(first, i), load(second, i))
        b = _add(b, load(first, i + PACK), load(second, i + PACK))
        c = _add(c, load(first, i + 2 * PACK), load(second, i + 2 * PACK))
        d = _add(d, load(first, i + 3 * PACK), load(second, i + 3 * PACK))
    total = sum_of(sums_of(minus_i(*a), minus_i(*b), minus_i(*c), minus_i(*d)))
    return inner(first[done:], second[done:]) + complex(np.complex128(total))


@inner_loop
def energy(vector: Vectors) -> float:
    return inner(vector, vector).real


@inner_loop
def set_scaled(target: Vectors, source: Vectors, factor: float) -> None:
    assert len(target) <= len(source)
    single = np.complex64(factor)
    for i in range(len(target) // PACK):
        store(target, PACK * i, add_by_real(zeros(), repeated(single), load(source, PACK * i)))
    for i in range(len(target) // PACK * PACK, len(target)):
        target[i] = single * source[i]


@inner_loop
def add_scaled(target: Vectors, source: Vectors, factor: complex) -> None:
    assert len(target) <= len(source)
    single = np.complex64(factor)
    for i in range(len(target) // PACK):
        sums = _add((load(target, PACK * i), zeros()), repeated(single), load(source, PACK * i))
        store(target, PACK * i, plus_i(*sums))
    for i in range(len(target) // PACK * PACK, len(target)):
        target[i] += single * source[i]


@inner_loop
def set_rows(targets: Vectors, sources: Vectors, factor: float) -> None:
    for n in range(len(targets)):
        set_scaled(targets[n], sources[n], factor)


@inner_loop
def add_rows(targets: Vectors, sources: Vectors, factor: complex) -> None:
    for n in range(len(targets)):
        add_scaled(targets[n], sources[n], factor)


@inner_loop
def project(vectors: Vectors, basis: Vectors, parts: Vectors) -> None:
    """Write parts[n, k] = inner(basis[k], vectors[n]), four k at a time."""
    assert vectors.shape[1] == basis.shape[1]
    assert len(basis) <= parts.shape[1]
    done = 0 if vectors.shape[1] % PACK else len(basis) // PACK * PACK
    for k in range(0, done, PACK):
        first, second, third, fourth = basis[k], basis[k + 1], basis[k + 2], basis[k + 3]
        for n in range(len(vectors)):
            a = b = c = d = zeros(), zeros()
            for i in range(vectors.shape[1] // PACK):
                pack = load(vectors[n], PACK * i)
                a = _add(a, pack, load(first, PACK * i))
                b = _add(b, pack, load(second, PACK * i))
                c = _add(c, pack, load(third, PACK * i))
                d = _add(d, pack, load(fourth, PACK * i))
            sums = sums_of(minus_i(*a), minus_i(*b), minus_i(*c), minus_i(*d))
            store(parts[n], k, conjugate(sums))
    for k in range(done, len(basis)):
        for n in range(len(vectors)):
            parts[n, k] = inner(basis[k], vectors[n])


@inner_loop
def combine(vectors: Vectors, parts: Vectors, basis: Vectors) -> None:
    """Add Σ parts[n, k] · basis[k] to each vectors[n], four packs at a time."""
    assert vectors.shape[1] == basis.shape[1]
    blocks = vectors.shape[1] // (4 * PACK)
    done = 4 * PACK * blocks
    for n in range(len(vectors)):
        vector = vectors[n]
        for block in range(blocks):
            i = 4 * PACK * block
            a, b = (load(vector, i), zeros()), (load(vector, i + PACK), zeros())
            c, d = (load(vector, i + 2 * PACK), zeros()), (load(vector, i + 3 * PACK), zeros())
            for k in range(len(basis)):
                part, row = repeated(parts[n, k]), basis[k]
                a = _add(a, part, load(row, i))
                b = _add(b, part, load(row, i + PACK))
                c = _add(c, part, load(row, i + 2 * PACK))
                d = _add(d, part, load(row, i + 3 * PACK))
            store(vector, i, plus_i(*a))
            store(vector, i + PACK, plus_i(*b))
            store(vector, i + 2 * PACK, plus_i(*c))
            store(vector, i + 3 * PACK, plus_i(*d))
        if done < len(vector):
            for k in range(len(basis)):
                add_scaled(vector[done:], basis[k, done:], complex(np.complex128(parts[n, k])))


@inner_loop
def orthonormalize(vectors: Vectors, place: int) -> float:
    """One step of Gram-Schmidt, on the vector at `place`. Return the norm of what the earlier ones
    left of it."""
    vector = vectors[place]
    for earlier in range(place):
        add_scaled(vector, vectors[earlier], -inner(vectors[earlier], vector))
    norm = math.sqrt(energy(vector))
    set_scaled(vector, vector, 1 / max(norm, _TINY))
    return norm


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
