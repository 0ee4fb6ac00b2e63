"""What GAP's two searches share: the candidates, their Gram matrix and the best set so far."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.kernels.jit import Complexes, Floats, Ints, Table, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.channel import Channel, inner_product
from dca_scheduler.radio.rates import rate_at, single_user_rate
from dca_scheduler.request.settings import Radio

# Rounding must neither keep a search going nor reopen a branch that ties.
MARGIN = 1 + 1e-12


class Pool(NamedTuple):
    """The users that could be in a multi-user set, the most promising first."""

    rows: Ints  # where each is in the request
    weights: Floats
    lone_costs: Floats  # 1 / (s_n ‖h_n‖²): a user's cost among orthogonal others
    frame_limits: Ints
    directions: Complexes  # by request row
    gram: Complexes  # [u, j] is the inner product of j's direction with u's
    gram_is_known: Ints  # a row is worked out when its user first joins a set


class Best(NamedTuple):
    members: Ints  # request rows
    size: Ints  # one entry
    objective: Floats  # one entry


@kernel
def best_single_user(radio: Radio, users: Table, channel: Channel) -> Best:
    best = Best(np.zeros(len(users), np.int64), np.full(1, 1), np.full(1, -1.0))
    for n in range(len(users)):
        if users[n]["queue_bits"] > 0:
            objective = users[n]["weight"] * single_user_rate(radio, channel.gains[n])
            if objective > best.objective[0]:
                best.members[0], best.objective[0] = n, objective
    return best


@inner_loop
def offer(best: Best, pool: Pool, members: Ints, size: int, objective: float) -> None:
    if objective > best.objective[0] * MARGIN:
        best.size[0], best.objective[0] = size, objective
        for i in range(size):
            best.members[i] = pool.rows[members[i]]


@kernel
def candidate_pool(radio: Radio, users: Table, channel: Channel) -> Pool:
    promise = np.full(len(users), -1.0)
    count = 0
    for n in range(len(users)):
        user = users[n]
        can_pair = largest_size(radio, user["frame_limit"]) > 1
        if user["weight"] > 0 and channel.gains[n] > 0 and can_pair:
            promise[n] = user["weight"] * rate_at(radio, channel.gains[n] / radio.max_users)
            count += 1
    rows = falling_order(promise)[:count]
    pool = Pool(
        rows,
        np.empty(count),
        np.empty(count),
        np.empty(count, np.int64),
        channel.directions,
        np.empty((count, count), np.complex128),
        np.zeros(count, np.int64),
    )
    for j in range(count):
        pool.weights[j] = users[rows[j]]["weight"]
        pool.lone_costs[j] = 1 / channel.gains[rows[j]]
        pool.frame_limits[j] = users[rows[j]]["frame_limit"]
    return pool


@inner_loop
def gram_work(pool: Pool, user: int) -> int:
    """Return the multiplications that `fill_gram_row` has yet to do for a user."""
    return 0 if pool.gram_is_known[user] else len(pool.rows) * pool.directions.shape[1]


@inner_loop
def fill_gram_row(pool: Pool, user: int) -> None:
    rows, directions, gram = pool.rows, pool.directions, pool.gram
    if not pool.gram_is_known[user]:
        pool.gram_is_known[user] = 1
        for j in range(len(rows)):
            gram[user, j] = inner_product(directions, rows[j], rows[user], directions.shape[1])
