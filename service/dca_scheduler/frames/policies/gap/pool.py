"""What GAP's two searches share: the candidates, their Gram matrix and the best set so far."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.rates import rate_at, single_user_rate
from dca_scheduler.radio.span import Gram, gram_of
from dca_scheduler.request.settings import Radio

# Rounding must neither keep a search going nor reopen a branch that ties.
MARGIN = 1 + 1e-12


class Pool(NamedTuple):
    """The users that could be in a multi-user set, the most promising first."""

    rows: Ints  # where each is in the request
    weights: Floats
    lone_costs: Floats  # 1 / (s_n ‖h_n‖²): a user's cost among orthogonal others
    frame_limits: Ints
    gram: Gram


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
        gram_of(channel.directions, rows, np.full(count, 1.0)),
    )
    for j in range(count):
        pool.weights[j] = users[rows[j]]["weight"]
        pool.lone_costs[j] = 1 / channel.gains[rows[j]]
        pool.frame_limits[j] = users[rows[j]]["frame_limit"]
    return pool
