"""The plainest baselines: one user at a time, and everybody at once."""

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.request import limits
from dca_scheduler.request.settings import radio_in


def select_tdma(problem: Problem) -> Selection:
    by_id = _backlogged_by_rising_id(problem.users)
    turn = problem.frame
    if problem.previous is not None and len(problem.previous.user_ids):
        last_id = max(problem.previous.user_ids)
        turn = int(np.searchsorted(problem.users["id"][by_id], last_id, side="right"))
    turn %= len(by_id)
    return by_id[turn : turn + 1], False, False


def select_best(problem: Problem) -> Selection:
    merits = problem.users["weight"] * np.log1p(problem.users["snr"])
    merits[problem.users["queue_bits"] == 0] = -1
    return np.argmax(merits).reshape(1), False, False


def select_no_dca(problem: Problem) -> Selection:
    return _largest_weights(problem.settings, problem.users), False, False


@kernel
def _backlogged_by(users: Table, keys: Floats) -> Ints:
    """Return the users that have data, largest key first. Keys are at least 0, and overwritten."""
    backlogged = len(users)
    for n in range(len(users)):
        if users[n]["queue_bits"] == 0:
            keys[n] = -1.0
            backlogged -= 1
    return falling_order(keys)[:backlogged]


@kernel
def _backlogged_by_weight(users: Table) -> Ints:
    weights = np.empty(len(users))
    for n in range(len(users)):
        weights[n] = users[n]["weight"]
    return _backlogged_by(users, weights)


@entry_kernel(releases_gil=False, may_interpret=True)
def _backlogged_by_rising_id(users: Table) -> Ints:
    keys = np.empty(len(users))
    for n in range(len(users)):
        keys[n] = limits.UINT32 - users[n]["id"]
    return _backlogged_by(users, keys)


@entry_kernel(releases_gil=False, may_interpret=True)
def _largest_weights(settings: Table, users: Table) -> Ints:
    radio = radio_in(settings)
    order = _backlogged_by_weight(users)
    length = users[order[0]]["frame_limit"]
    for size in range(1, len(order)):
        length = min(length, users[order[size]]["frame_limit"])
        if size >= largest_size(radio, length):
            return order[:size]
    return order
