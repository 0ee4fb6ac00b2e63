"""Semi-orthogonal user selection, after Yoo and Goldsmith. It is blind to what pilots cost.

Each step takes the user with the largest weighted rate on what is left of its channel beside the
span of those chosen, and drops every user that is too nearly parallel to that remainder.
"""

import math

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.budget import UNLIMITED, is_exhausted, new_budget, spend
from dca_scheduler.kernels.jit import Complexes, Floats, Table, entry_kernel, kernel
from dca_scheduler.radio.channel import Channel, inner_product, squared
from dca_scheduler.radio.rates import single_user_rate
from dca_scheduler.radio.zero_forcing import DEPENDENT
from dca_scheduler.request.settings import radio_in


def select(problem: Problem) -> Selection:
    assert problem.channel is not None
    limit = float(problem.policy.correlation_limit)
    return _select(problem.settings, problem.users, problem.channel, limit, problem.time_left_ns())


@kernel
def _project_out(remainders: Complexes, distances: Floats, chosen: int, limit: float) -> None:
    """Take the chosen user's remainder out of the others'. A distance of 0 marks a dropped user."""
    antennas, scale = remainders.shape[1], 1 / distances[chosen]
    distances[chosen] = 0.0
    for n in range(len(distances)):
        if distances[n] > 0:
            overlap = inner_product(remainders, n, chosen, antennas)
            correlation_squared = squared(overlap) * scale
            distances[n] -= correlation_squared
            if correlation_squared >= limit**2 or distances[n] <= DEPENDENT:
                distances[n] = 0.0
                continue
            for antenna in range(antennas):
                remainders[n, antenna] -= overlap * scale * remainders[chosen, antenna]


@entry_kernel(releases_gil=True)
def _select(
    settings: Table, users: Table, channel: Channel, limit: float, time_ns: int
) -> Selection:
    radio = radio_in(settings)
    remainders, distances = channel.directions.copy(), np.empty(len(users))
    for n in range(len(users)):
        distances[n] = 1.0 if users[n]["queue_bits"] > 0 else 0.0
    members, size, length = np.empty(len(users), np.int64), 0, UNLIMITED
    budget = new_budget(time_ns, UNLIMITED)
    while True:
        chosen, most = -1, 0.0 if size else -math.inf
        for n in range(len(users)):
            fits = size == 0 or size < largest_size(radio, min(length, users[n]["frame_limit"]))
            if distances[n] > 0 and fits:
                worth = users[n]["weight"] * single_user_rate(
                    radio, channel.gains[n] * distances[n]
                )
                if worth > most:
                    chosen, most = n, worth
        if chosen < 0:
            break
        members[size], length = chosen, min(length, users[chosen]["frame_limit"])
        size += 1
        if not spend(budget, remainders.size):
            break
        _project_out(remainders, distances, chosen, limit)
    return members[:size], False, is_exhausted(budget)
