"""Whom to multiplex: one set, carried from long frames to short ones and mended at each."""

import numpy as np

from dca_scheduler.frames.aging.candidates import Candidates
from dca_scheduler.frames.aging.length import fit_length, longest_for, terms_at
from dca_scheduler.frames.aging.pilots import price_pilots, train, usual_pilots
from dca_scheduler.kernels.budget import is_exhausted
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.radio.greedy import (
    BETTER,
    NOBODY,
    Growth,
    Terms,
    admit,
    mend,
    replace,
    weakest_member,
    worth,
)
from dca_scheduler.radio.span import leave
from dca_scheduler.request.settings import Radio

_LENGTH_STEP = 1.6
_MOST_LENGTHS = 12


@inner_loop
def _train_all(radio: Radio, candidates: Candidates, length: int) -> Terms:
    terms = terms_at(radio, candidates, length)
    for j in range(terms.eligible):
        train(radio, candidates, j, length, usual_pilots(candidates, j, length))
    return terms


@inner_loop
def _mend(terms: Terms, candidates: Candidates, growth: Growth, size: int) -> tuple[int, float]:
    """Shed members until the pilots fit, and then mend the set."""
    pool, span = candidates.pool, growth.span
    while size and worth(terms, pool, span, size, NOBODY) < 0:
        leave(span, size, weakest_member(terms, pool, span, size))
        size -= 1
    return mend(terms, pool, growth, size, 2)


@inner_loop
def _shorter(radio: Radio, candidates: Candidates, length: int, ratio: float) -> int:
    """Return the next length to try. A frame ends best where some user's coherence does."""
    shorter = max(int(length / ratio) // radio.step * radio.step, radio.min_length)
    limit_between = limit_below = 0
    for limit in candidates.frame_limits[: candidates.pool.count]:
        if shorter <= limit < length:
            limit_between = limit
        elif limit < length:
            limit_below = max(limit_below, limit)
    return limit_between or (shorter if shorter < length else limit_below)


@inner_loop
def set_span(candidates: Candidates, growth: Growth, size: int, members: Ints) -> int:
    """Make `members` the span's set, with as few changes as it takes."""
    wanted, span = candidates.pool.scores, growth.span
    for j in range(candidates.pool.count):
        wanted[j] = 0
    for member in members:
        wanted[member] = 1
    for slot in range(size - 1, -1, -1):
        if wanted[span.members[slot]]:
            wanted[span.members[slot]] = 0
        else:
            leave(span, size, slot)
            size -= 1
    for member in members:
        if wanted[member]:
            admit(growth, size, member)
            size += 1
    return size


@kernel
def search(radio: Radio, candidates: Candidates, growth: Growth, alone: float) -> int:
    """Leave the best set in the span, and return its size. `alone`: a single user's objective."""
    span, _, budget = growth
    members, best_size, best = np.empty(len(span.members), np.int64), 0, 0.0
    length, size = candidates.frame_limits[0 if radio.mid_frame_pilots else 1], 0
    ratio = max(_LENGTH_STEP, (length / (2 * radio.pilot_length)) ** (1 / _MOST_LENGTHS))
    priced_at = 0.0
    while length > 2 * radio.pilot_length and (best_size == 0 or not is_exhausted(budget)):
        if max(best, 2 * alone) > 1.3 * priced_at:
            priced_at = max(best, 2 * alone)
            price_pilots(radio, candidates, priced_at)
        size, reached = _mend(_train_all(radio, candidates, length), candidates, growth, size)
        objective = reached / length
        if size > 1 and longest_for(radio, candidates, span, size) < length:
            _, objective = fit_length(radio, candidates, span, size)
        if size > 1 and objective > best * BETTER:
            best_size, best = size, objective
            for m in range(size):
                members[m] = span.members[m]
        length = _shorter(radio, candidates, length, ratio)
    size = set_span(candidates, growth, size, members[:best_size])
    if size < 2 or is_exhausted(budget):
        return size
    length, _ = fit_length(radio, candidates, span, size)
    terms = _train_all(radio, candidates, length)
    size, reached = _mend(terms, candidates, growth, size)
    for slot in range(size - 1, -1, -1):
        if not is_exhausted(budget):
            size, reached = replace(terms, candidates.pool, growth, size, slot, reached)
    if fit_length(radio, candidates, span, size)[1] < best:
        return set_span(candidates, growth, size, members[:best_size])
    return size
