"""A set that users can join and leave in O(k N), with every candidate projected onto its span."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Ints, inner_loop, kernel
from dca_scheduler.radio.channel import inner_product, squared


class Gram(NamedTuple):
    """The candidates' Gram matrix. A row is worked out when its user first joins a set."""

    directions: Complexes
    rows: Ints  # each candidate's row of `directions`
    entries: Complexes  # [u, j] is the inner product of j's direction with u's
    is_known: Ints


@kernel
def gram_of(directions: Complexes, rows: Ints) -> Gram:
    entries = np.empty((len(rows), len(rows)), np.complex128)
    return Gram(directions, rows, entries, np.zeros(len(rows), np.int64))


@inner_loop
def gram_work(gram: Gram, user: int) -> int:
    """Return the multiplications that `fill_gram_row` has yet to do for a user."""
    return 0 if gram.is_known[user] else len(gram.rows) * gram.directions.shape[1]


@inner_loop
def fill_gram_row(gram: Gram, user: int) -> None:
    directions, rows, entries, is_known = gram
    if not is_known[user]:
        is_known[user] = 1
        for j in range(len(rows)):
            entries[user, j] = inner_product(directions, rows[j], rows[user], directions.shape[1])


class Span(NamedTuple):
    """The set's size is kept by the caller."""

    members: Ints  # positions among the candidates
    coefficients: Complexes  # [m, j]: how much of member m is in candidate j's projection
    distances: Floats  # each candidate's squared distance from the span
    inverse: Complexes  # of the members' Gram matrix; its diagonal is d_n


@kernel
def empty_span(candidates: int, most_members: int) -> Span:
    return Span(
        np.empty(most_members, np.int64),
        np.empty((most_members, candidates), np.complex128),
        np.full(candidates, 1.0),
        np.empty((most_members, most_members), np.complex128),
    )


@inner_loop
def join(span: Span, size: int, gram: Gram, newcomer: int) -> None:
    """Add a member, by the block form of the inverse."""
    members, coefficients, distances, inverse = span
    fill_gram_row(gram, newcomer)
    entries, candidates = gram.entries, len(distances)
    distance = distances[newcomer]
    scale = 1 / distance
    for j in range(candidates):
        coefficients[size, j] = entries[newcomer, j] * scale
    for m in range(size):
        overlap = entries[newcomer, members[m]] * scale
        for j in range(candidates):
            coefficients[size, j] -= coefficients[m, j] * overlap
    for m in range(size):
        inverse[m, size] = -scale * coefficients[m, newcomer]
        inverse[size, m] = inverse[m, size].conjugate()
    inverse[size, size] = scale
    for m in range(size):
        part = coefficients[m, newcomer]
        for other in range(size):
            inverse[m, other] -= part * inverse[size, other]
        for j in range(candidates):
            coefficients[m, j] -= coefficients[size, j] * part
    for j in range(candidates):
        distances[j] -= squared(coefficients[size, j]) * distance
    members[size] = newcomer


@inner_loop
def leave(span: Span, size: int, slot: int) -> None:
    """Undo the `join` of the member in `slot`. The last member moves into its place."""
    members, coefficients, distances, inverse = span
    last, candidates = size - 1, len(distances)
    distance = 1 / inverse[slot, slot].real
    for m in range(size):
        if m != slot:
            part = -distance * inverse[m, slot]
            for j in range(candidates):
                coefficients[m, j] += coefficients[slot, j] * part
            for other in range(size):
                inverse[m, other] += part * inverse[slot, other]
    for j in range(candidates):
        distances[j] += squared(coefficients[slot, j]) * distance
        coefficients[slot, j] = coefficients[last, j]
    for m in range(size):
        inverse[slot, m] = inverse[last, m]
    for m in range(size):
        inverse[m, slot] = inverse[m, last]
    members[slot] = members[last]
