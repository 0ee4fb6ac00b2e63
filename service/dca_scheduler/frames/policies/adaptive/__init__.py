"""Adaptive: max-weight that credits only bits that exist, over the set and the frame's length.

It maximizes Σ w_n min(Q_n, (L − pilots) r_n) / L. The max-weight set is the answer when none of its
queues drains and pilots come once a frame. Otherwise that set is the start of a search, which
surveys frame lengths coarsely and then climbs in size and length.
"""

import math

import numpy as np

from dca_scheduler.frames.fitted_length import fit_single
from dca_scheduler.frames.full_length import full_length
from dca_scheduler.frames.policies.adaptive.ranking import BETTER, Frame, Search, fitted, try_move
from dca_scheduler.frames.policies.adaptive.retraining import survey_retraining
from dca_scheduler.frames.policies.max_weight import best_set
from dca_scheduler.frames.policies.max_weight.candidates import (
    Candidates,
    candidates_of,
    has_one_snr,
)
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.budget import UNLIMITED, is_exhausted, new_budget
from dca_scheduler.kernels.jit import Table, entry_kernel, kernel
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.request.settings import Radio, radio_in

_SURVEY_STEP = 2.5  # between the surveyed lengths
_SMALL_CELL = 12  # users; up to here the survey can afford every size
# Each move of the climb: users to add, a factor on the length, and a factor on the prices.
_MOVES = (
    (0.0, 1.0, 1.0),
    (-1.0, 1.0, 1.0),
    (1.0, 1.0, 1.0),
    (0.0, 0.7, 1.0),
    (0.0, 1.4, 1.0),
    (0.0, 1.0, 0.4),
    (0.0, 1.0, 2.0),
    (2.0, 1.0, 0.4),
)
_UNPRICED_MOVES = 5


def select(problem: Problem) -> Selection:
    return _select(problem.settings, problem.users, problem.time_left_ns())


@kernel
def _best_alone(radio: Radio, users: Table, candidates: Candidates, best: Frame) -> Frame:
    rows, weights, snr, _ = candidates
    for i in range(len(rows)):
        _, rate = fit_single(radio, users[rows[i]]["queue_bits"], rate_at(radio, snr[i]))
        if weights[i] * rate > best.objective * BETTER:
            best = fitted(radio, users, np.full(1, rows[i]))
    return best


@kernel
def _survey(radio: Radio, search: Search, best: Frame) -> Frame:
    """Slow users alone and everybody together are separate peaks, which a climb would not cross."""
    frame_limits, most = search.candidates.frame_limits, len(search.bounds) - 1
    is_small = len(frame_limits) <= _SMALL_CELL
    usual_size, length, next_limit = max(2, len(best.members)), frame_limits[0], 0
    while length > 2 * radio.pilot_length:
        size = max(2, min(usual_size, length // (3 * radio.pilot_length)))
        for tried in range(2, most + 1) if is_small else range(size, size + 1):
            best = try_move(radio, search, best, tried, length, 1.0)
        while next_limit < len(frame_limits) and frame_limits[next_limit] >= length:
            next_limit += 1
        length = int(length / _SURVEY_STEP)
        if is_small and next_limit < len(frame_limits):
            length = max(length, frame_limits[next_limit])
    return best


@kernel
def _climb(radio: Radio, search: Search, best: Frame) -> Frame:
    """Go round the moves, repeating one that helps with a doubled stride, until none does."""
    has_prices = radio.mid_frame_pilots or not (radio.equal_power or has_one_snr(search.candidates))
    moves = len(_MOVES) if has_prices else _UNPRICED_MOVES
    move, failures, stride = 0, 0, 1
    while failures < moves:
        added, length_factor, price = _MOVES[move]
        size = max(2, len(best.members) + int(added) * stride)
        length = int(best.length * length_factor)
        if len(best.members) == 1 or best.length < full_length(radio, search.users, best.members):
            length += radio.pilot_length * (size - len(best.members))  # the same room for data
        length = max(length, radio.pilot_length * size + 1)
        frame = try_move(radio, search, best, size, length, price)
        if frame.objective > best.objective:
            best, failures, stride = frame, 0, 2 * stride
        elif stride > 1 and added != 0:
            stride = 1
        else:
            move, failures, stride = (move + 1) % moves, failures + 1, 1
    return best


@entry_kernel(releases_gil=True, may_interpret=True)
def _select(settings: Table, users: Table, time_ns: int) -> Selection:
    radio = radio_in(settings)
    budget, candidates = new_budget(time_ns, UNLIMITED), candidates_of(users)
    members, undrained, plain_bounds, is_proven = best_set(radio, users, candidates, budget)
    best, count = fitted(radio, users, members), len(candidates.rows)
    can_retrain = radio.mid_frame_pilots and count > 1
    has_drained = best.objective * BETTER < undrained
    if not (has_drained or can_retrain):
        return members, is_proven, is_exhausted(budget)
    best = _best_alone(radio, users, candidates, best)
    # Crediting fewer bits can only lower the max-weight objective; retraining can raise it.
    bounds = np.full(min(count, radio.max_users) + 1, math.inf) if can_retrain else plain_bounds
    if len(bounds) <= 2:
        return best.members, True, False
    rates = np.empty((len(bounds), count))
    known = np.zeros(len(bounds), np.int64)
    search = Search(users, candidates, bounds, budget, np.empty(count), rates, known)
    if has_drained or count <= _SMALL_CELL:
        best = _survey(radio, search, best)
    if can_retrain:
        best = survey_retraining(radio, search, best)
    best = _climb(radio, search, best)
    return best.members, False, is_exhausted(budget)
