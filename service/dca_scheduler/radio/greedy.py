"""Growing a set of users on old estimates, for the most weighted bits that exist.

A set's *worth* is Σ w_n min(Q_n, D r_n), where D is what its pilots leave of the resources, and
r_n follows from `aging.aged_sinr`. The estimates' Gram matrix says who fits with whom, as far as
each estimate is *trusted*. For the rest, users are as alike as any two in the cell.
"""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.budget import is_exhausted, spend
from dca_scheduler.kernels.jit import Complexes, Floats, Ints, inner_loop, kernel
from dca_scheduler.radio.aging import aged_sinr
from dca_scheduler.radio.channel import inner_product, squared
from dca_scheduler.radio.rates import BITS_PER_NAT, quick_log2
from dca_scheduler.radio.span import Gram, Span, empty_span, entry, gram_of, gram_work, join, leave

MOST_CANDIDATES = 512
NOBODY = -1
BETTER = 1 + 1e-9
_OWN_SHARE = 1e-6  # of any row, beside all others: repeated rows can then be inverted too
_NEARLY_DEPENDENT = 1e-4
_SAMPLED = 16  # users, whose pairs stand for the cell's
_TRIES = 3  # of the best-ranked newcomers, before a set is taken to be complete


class Pool:
    """The candidates, a column to a field, as a `record_of`."""

    count: int
    weights: Floats
    queue_bits: Floats
    snr: Floats
    energies: Floats  # the expected ‖h‖²
    trust: Floats
    kept: Floats  # ρ², while the data is sent
    pilot_uses: Floats
    scores: Floats  # scratch, for candidates
    diagonals: Floats  # scratch, for members: d_n
    costs: Floats  # scratch, for members: c_n, under equal SINR
    rates: Floats  # scratch, for members: log₂(1 + SINR)
    sinr: Floats  # of the members, as `worth` left it


class Growth(NamedTuple):
    """What changing a set takes."""

    span: Span
    gram: Gram
    budget: Ints


class Terms(NamedTuple):
    """What a set shares."""

    antennas: int
    equal_power: bool
    max_rate: float
    uses: float  # pilots included
    most_members: int
    eligible: int  # only the first so many candidates may join
    crowding: float  # by how much two users' squared correlation usually exceeds 1 / M


@kernel
def growth_of(
    directions: Complexes, rows: Ints, lasting: Floats, most: int, budget: Ints
) -> Growth:
    """Start an empty set. Only the `lasting` share of each direction enters the Gram matrix."""
    for j in range(len(rows)):
        lasting[j] *= 1 - _OWN_SHARE
    return Growth(empty_span(len(rows), most), gram_of(directions, rows, lasting), budget)


@inner_loop
def crowding_of(directions: Complexes, gains: Floats) -> float:
    """Return `Terms.crowding`, from a sample of the users that have an estimate."""
    stride, total, pairs = (len(gains) - 1) // _SAMPLED + 1, 0.0, 0
    for first in range(0, len(gains), stride):
        for second in range(0, first if gains[first] > 0 else 0, stride):
            if gains[second] > 0:
                total += squared(inner_product(directions, first, second, directions.shape[1]))
                pairs += 1
    return max(total / pairs - 1 / directions.shape[1], 0.0) if pairs else 0.0


@inner_loop
def _unforeseen(terms: Terms, size: int, joint_trust: float) -> tuple[float, float]:
    """Return the share of the gain that chance leaves: (M − k + ½) / M for independent users.

    It is a numerator and a denominator, since divisions are most of a search's time.
    """
    doubt = (size > 1) * (1 - joint_trust)
    left = terms.antennas - (size - 0.5) * doubt
    return left, terms.antennas * (1 + (size - 1) * doubt * terms.crowding)


@inner_loop
def _sendable(terms: Terms, rate: float) -> float:
    return min(rate, terms.max_rate)


@inner_loop
def rate_of(terms: Terms, sinr: float) -> float:
    return _sendable(terms, quick_log2(1 + sinr))


@inner_loop
def worth(terms: Terms, pool: Pool, span: Span, size: int, newcomer: int) -> float:
    """Of the members and a newcomer, who may be `NOBODY`. Negative: the pilots leave no room."""
    members, coefficients, distances, inverse = span
    for m in range(size):
        pool.diagonals[m] = max(inverse[m, m].real, 1.0)
    if newcomer != NOBODY:
        members[size], pool.diagonals[size] = newcomer, 1 / distances[newcomer]
        for m in range(size):
            pool.diagonals[m] += squared(entry(coefficients, m, newcomer)) * pool.diagonals[size]
        size += 1
    data, trust, total_cost, total = terms.uses, 0.0, 0.0, 0.0
    for m in range(size):
        data -= pool.pilot_uses[members[m]]
        trust += pool.trust[members[m]]
    for_each_other, equal_share = 1 / max(size - 1, 1), 1 / max(size, 1)
    for m in range(size):
        n = members[m]
        joint_trust = pool.trust[n] * (trust - pool.trust[n]) * for_each_other
        left, whole = _unforeseen(terms, size, joint_trust)
        pool.sinr[m] = pool.energies[n] * left / (whole * pool.diagonals[m])  # so far, the gain
    if terms.equal_power:
        for m in range(size):
            n = members[m]
            pool.sinr[m] = aged_sinr(pool.snr[n], pool.sinr[m], pool.kept[n], equal_share)
    else:
        for m in range(size):
            pool.costs[m] = 1 / (pool.snr[members[m]] * pool.sinr[m])
            total_cost += pool.costs[m]
        for m in range(size):
            n, share = members[m], min(pool.costs[m] / total_cost, 1.0)
            pool.sinr[m] = aged_sinr(pool.snr[n], pool.sinr[m], pool.kept[n], share)
    for m in range(size):
        pool.rates[m] = quick_log2(1 + pool.sinr[m])
    for m in range(size):
        n = members[m]
        total += pool.weights[n] * min(pool.queue_bits[n], data * _sendable(terms, pool.rates[m]))
    return total if data > 0 else -1.0


@inner_loop
def _rank(terms: Terms, pool: Pool, span: Span, size: int, total: float) -> None:
    """Score each candidate by its own worth, less what it takes from the members, to first order.

    That needs one logarithm for a candidate, where the exact worth needs one for each member.
    """
    members, coefficients, distances, _ = span
    scores, equal_power = pool.scores, terms.equal_power or size == 0
    data, trust, total_cost, total_slope = terms.uses, 0.0, 0.0, 0.0
    for m in range(size):
        data -= pool.pilot_uses[members[m]]
        trust += pool.trust[members[m]]
        total_cost += 0.0 if equal_power else pool.costs[m]
    trust, pilot_price = trust / max(size, 1), total / max(data, 1.0)
    equal_share = 1 / (size + 1)
    for j in range(terms.eligible):
        scores[j] = 0.0
    for m in range(size):
        n, sinr = members[m], pool.sinr[m]
        # Weighted bits lost for each halving of the SINR; fewer where the queue would drain anyway.
        slope = pool.weights[n] * sinr / (1 + sinr)
        slope *= min(data, pool.queue_bits[n] / max(pool.rates[m], 1e-30))
        total_slope += slope
        factor = (slope if terms.equal_power else pool.costs[m]) / pool.diagonals[m]
        for j in range(terms.eligible):
            scores[j] += factor * squared(entry(coefficients, m, j))
    for j in range(terms.eligible):
        distance = max(distances[j], _NEARLY_DEPENDENT)
        left, whole = _unforeseen(terms, size + 1, pool.trust[j] * trust)
        gain = pool.energies[j] * left * distance / whole
        if equal_power:
            share, loss = equal_share, scores[j] / distance * BITS_PER_NAT
        else:
            cost = 1 / (pool.snr[j] * gain)
            new_cost = total_cost + cost + scores[j] / distance
            share, loss = min(cost / new_cost, 1.0), total_slope * quick_log2(new_cost / total_cost)
        sinr = aged_sinr(pool.snr[j], gain, pool.kept[j], share)
        bits = min(pool.queue_bits[j], (data - pool.pilot_uses[j]) * rate_of(terms, sinr))
        scores[j] = pool.weights[j] * bits - loss - pool.pilot_uses[j] * pilot_price


@inner_loop
def _best_newcomer(
    terms: Terms, pool: Pool, span: Span, size: int, total: float, to_beat: float, barred: int
) -> tuple[int, float]:
    """Return a newcomer other than `barred` and the worth with it, or `NOBODY` and `to_beat`.

    The last call of `worth` must have been for these members, and have given `total`.
    """
    if size >= terms.most_members:
        return NOBODY, to_beat
    _rank(terms, pool, span, size, total)
    scores, distances = pool.scores, span.distances
    for m in range(size):
        scores[span.members[m]] = -np.inf
    for attempt in range(_TRIES):
        newcomer, top = NOBODY, 0.0 if attempt and to_beat > 0 else -np.inf
        for j in range(terms.eligible):
            if scores[j] > top and distances[j] > _NEARLY_DEPENDENT and j != barred:
                newcomer, top = j, scores[j]
        if newcomer == NOBODY:
            break
        reached = worth(terms, pool, span, size, newcomer)
        if reached > to_beat * BETTER:
            return newcomer, reached
        scores[newcomer] = -np.inf
    return NOBODY, to_beat


@inner_loop
def admit(growth: Growth, size: int, newcomer: int) -> bool:
    """Join the newcomer. False: the budget is now spent."""
    span, gram, budget = growth
    work = 4 * len(span.distances) * (size + 4) + gram_work(gram, newcomer)
    # Rounding must not take a repeated row's distance under its own share.
    span.distances[newcomer] = max(span.distances[newcomer], _OWN_SHARE)
    join(span, size, gram, newcomer)
    return spend(budget, work)


@inner_loop
def grow(terms: Terms, pool: Pool, growth: Growth, size: int, least: int) -> tuple[int, float]:
    """Add users while that pays, and up to `least` regardless. Return the size and the worth."""
    span = growth.span
    reached = worth(terms, pool, span, size, NOBODY)
    while True:
        to_beat = reached if size >= least else 0.0
        newcomer, with_newcomer = _best_newcomer(terms, pool, span, size, reached, to_beat, NOBODY)
        if newcomer == NOBODY:
            return size, reached
        size, reached = size + 1, with_newcomer
        if not admit(growth, size - 1, newcomer) and size >= least:
            return size, reached


@inner_loop
def weakest_member(terms: Terms, pool: Pool, span: Span, size: int) -> int:
    """Return the slot of the member that the set would miss least, ranked as newcomers are."""
    members, _, _, inverse = span
    total, data, total_cost = worth(terms, pool, span, size, NOBODY), terms.uses, 0.0
    for m in range(size):
        data -= pool.pilot_uses[members[m]]
        total_cost += 0.0 if terms.equal_power else pool.costs[m]
    stakes = pool.scores  # what each member would gain from another's going, over its d_n
    for m in range(size):
        sinr = pool.sinr[m]
        slope = pool.weights[members[m]] * data * sinr / (1 + sinr) * BITS_PER_NAT
        stakes[m] = (slope if terms.equal_power else pool.costs[m]) / pool.diagonals[m]
    weakest, lowest = 0, np.inf
    for m in range(size):
        n, relief, rate = members[m], 0.0, _sendable(terms, pool.rates[m])
        for other in range(size):
            relief += (other != m) * squared(inverse[m, other]) * stakes[other]
        relief /= pool.diagonals[m]
        if not terms.equal_power:
            relief = (relief + pool.costs[m]) * total / total_cost / max(rate, 1.0)
        bits = min(pool.queue_bits[n], data * rate)
        score = pool.weights[n] * bits - relief - pool.pilot_uses[n] * total / max(data, 1.0)
        if data <= 0:
            score = -pool.pilot_uses[n]
        if score < lowest:
            weakest, lowest = m, score
    return weakest


@inner_loop
def replace(
    terms: Terms, pool: Pool, growth: Growth, size: int, slot: int, to_beat: float
) -> tuple[int, float]:
    """Drop or swap a member if that beats `to_beat`. Either way the last one takes its slot."""
    span = growth.span
    leaver = span.members[slot]
    leave(span, size, slot)
    rest = worth(terms, pool, span, size - 1, NOBODY)
    without = rest if size > 2 else -1.0
    newcomer, reached = _best_newcomer(
        terms, pool, span, size - 1, rest, max(to_beat, without), leaver
    )
    if newcomer == NOBODY and without > to_beat * BETTER:
        return size - 1, without
    admit(growth, size - 1, leaver if newcomer == NOBODY else newcomer)
    return size, to_beat if newcomer == NOBODY else reached


@inner_loop
def mend(terms: Terms, pool: Pool, growth: Growth, size: int, least: int) -> tuple[int, float]:
    """Grow the set, and replace its weakest member, until neither helps."""
    while True:
        size, grown = grow(terms, pool, growth, size, least)
        if size < 2 or is_exhausted(growth.budget):
            return size, grown
        slot = weakest_member(terms, pool, growth.span, size)
        size, reached = replace(terms, pool, growth, size, slot, grown)
        if reached <= grown:
            return size, reached
