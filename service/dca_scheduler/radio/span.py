"""A set that users can join and leave in O(k N), with every candidate projected onto its span.

Complex matrices with a column for each candidate are kept *split*, as [row, real or imaginary,
candidate], so that a loop over the candidates runs in SIMD.
"""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Ints, inner_loop, kernel
from dca_scheduler.radio.channel import squared


@inner_loop
def entry(split: Floats, row: int, candidate: int) -> complex:
    return complex(split[row, 0, candidate], split[row, 1, candidate])


@inner_loop
def _clear(split: Floats, row: int) -> None:
    for j in range(split.shape[2]):
        split[row, 0, j] = split[row, 1, j] = 0.0


@inner_loop
def _add(target: Floats, to_row: int, source: Floats, row: int, factor: complex) -> None:
    for j in range(target.shape[2]):
        real, imag = source[row, 0, j], source[row, 1, j]
        target[to_row, 0, j] += real * factor.real - imag * factor.imag
        target[to_row, 1, j] += real * factor.imag + imag * factor.real


@inner_loop
def _add_two(target: Floats, to_row: int, source: Floats, row: int, a: complex, b: complex) -> None:
    """`_add` for this row and the next, in one pass over the target."""
    for j in range(target.shape[2]):
        real, imag = source[row, 0, j], source[row, 1, j]
        next_real, next_imag = source[row + 1, 0, j], source[row + 1, 1, j]
        target[to_row, 0, j] += (
            real * a.real - imag * a.imag + next_real * b.real - next_imag * b.imag
        )
        target[to_row, 1, j] += (
            real * a.imag + imag * a.real + next_real * b.imag + next_imag * b.real
        )


class Gram(NamedTuple):
    """The candidates' Gram matrix. A row is worked out when its user first joins a set."""

    directions: Floats  # split, with a row for each antenna
    entries: Floats  # split: row u has the inner products of all directions with u's
    is_known: Ints


@kernel
def gram_of(directions: Complexes, rows: Ints, shares: Floats) -> Gram:
    """Take only a share of each row's power. The rest of it counts as orthogonal to all others."""
    split = np.empty((directions.shape[1], 2, len(rows)))
    for j in range(len(rows)):
        scale = np.sqrt(shares[j])
        for antenna in range(len(split)):
            value = directions[rows[j], antenna]
            split[antenna, 0, j], split[antenna, 1, j] = scale * value.real, scale * value.imag
    return Gram(split, np.empty((len(rows), 2, len(rows))), np.zeros(len(rows), np.int64))


@inner_loop
def gram_work(gram: Gram, user: int) -> int:
    """Return the multiplications that `fill_gram_row` has yet to do for a user."""
    return 0 if gram.is_known[user] else len(gram.is_known) * len(gram.directions)


@inner_loop
def fill_gram_row(gram: Gram, user: int) -> None:
    directions, entries, is_known = gram
    if not is_known[user]:
        is_known[user] = 1
        _clear(entries, user)
        for antenna in range(0, len(directions), 2):
            first = entry(directions, antenna, user).conjugate()
            if antenna + 1 == len(directions):
                _add(entries, user, directions, antenna, first)
            else:
                second = entry(directions, antenna + 1, user).conjugate()
                _add_two(entries, user, directions, antenna, first, second)
        entries[user, 0, user] = 1.0


class Span(NamedTuple):
    """The set's size is kept by the caller."""

    members: Ints  # positions among the candidates
    coefficients: Floats  # split: row m has how much of member m is in each one's projection
    distances: Floats  # each candidate's squared distance from the span
    inverse: Complexes  # of the members' Gram matrix; its diagonal is d_n


@kernel
def empty_span(candidates: int, most_members: int) -> Span:
    return Span(
        np.empty(most_members, np.int64),
        np.empty((most_members, 2, candidates)),
        np.full(candidates, 1.0),
        np.empty((most_members, most_members), np.complex128),
    )


@inner_loop
def join(span: Span, size: int, gram: Gram, newcomer: int) -> None:
    """Add a member, by the block form of the inverse."""
    members, coefficients, distances, inverse = span
    fill_gram_row(gram, newcomer)
    distance = distances[newcomer]
    scale = 1 / distance
    _clear(coefficients, size)
    _add(coefficients, size, gram.entries, newcomer, complex(scale))
    for m in range(size):
        _add(
            coefficients, size, coefficients, m, -scale * entry(gram.entries, newcomer, members[m])
        )
        inverse[m, size] = -scale * entry(coefficients, m, newcomer)
        inverse[size, m] = inverse[m, size].conjugate()
    inverse[size, size] = scale
    for m in range(size):
        part = entry(coefficients, m, newcomer)
        for other in range(size):
            inverse[m, other] -= part * inverse[size, other]
        _add(coefficients, m, coefficients, size, -part)
    for j in range(len(distances)):
        distances[j] -= squared(entry(coefficients, size, j)) * distance
    members[size] = newcomer


@inner_loop
def leave(span: Span, size: int, slot: int) -> None:
    """Undo the `join` of the member in `slot`. The last member moves into its place."""
    members, coefficients, distances, inverse = span
    last, distance = size - 1, 1 / inverse[slot, slot].real
    for m in range(size):
        if m != slot:
            part = -distance * inverse[m, slot]
            _add(coefficients, m, coefficients, slot, part)
            for other in range(size):
                inverse[m, other] += part * inverse[slot, other]
    for j in range(len(distances)):
        distances[j] += squared(entry(coefficients, slot, j)) * distance
    if slot != last:
        _clear(coefficients, slot)
        _add(coefficients, slot, coefficients, last, complex(1))
    for m in range(size):
        inverse[slot, m] = inverse[last, m]
    for m in range(size):
        inverse[m, slot] = inverse[m, last]
    members[slot] = members[last]
