"""Max-weight: the set with the highest (1 − p k / L) Σ w_n r_n on expected rates.

This is what QQS approximates, solved without groups.
"""

import math

import numpy as np

from dca_scheduler.frames.policies.max_weight.candidates import (
    Candidates,
    candidates_of,
    has_one_snr,
    largest_plain_set,
)
from dca_scheduler.frames.policies.max_weight.exact import best_at_equal_power, best_at_one_snr
from dca_scheduler.frames.policies.max_weight.priced import best_at_equal_sinr
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.budget import UNLIMITED, is_exhausted, new_budget
from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel
from dca_scheduler.radio.rates import rate_at
from dca_scheduler.request.settings import Radio, radio_in


def select(problem: Problem) -> Selection:
    return _select(problem.settings, problem.users, problem.time_left_ns())


@entry_kernel(releases_gil=True, may_interpret=True)
def _select(settings: Table, users: Table, time_ns: int) -> Selection:
    radio = radio_in(settings)
    budget = new_budget(time_ns, UNLIMITED)
    members, _, _, is_proven = best_set(radio, users, candidates_of(users), budget)
    return members, is_proven, is_exhausted(budget)


@kernel
def best_set(
    radio: Radio, users: Table, candidates: Candidates, budget: Ints
) -> tuple[Ints, float, Floats, bool]:
    """Return the set, its objective, a bound on the objective at each size, and if it is proven."""
    alone, to_beat = 0, -1.0
    for n in range(len(users)):
        user = users[n]
        # Most users are ruled out without a log, by one who has more of both.
        if to_beat > 0 and user["weight"] <= users[alone]["weight"]:  # noqa: SIM102
            if user["snr"] <= users[alone]["snr"]:
                continue
        if user["queue_bits"] > 0 and user["weight"] * rate_at(radio, user["snr"]) > to_beat:
            alone, to_beat = n, user["weight"] * rate_at(radio, user["snr"])
    most = largest_plain_set(radio, candidates)
    bounds, is_proven = np.full(most + 1, math.inf), True
    if most < 2:
        members, objective = candidates.rows[:0], to_beat
    elif has_one_snr(candidates):
        members, objective = best_at_one_snr(radio, candidates, to_beat, bounds)
    elif radio.equal_power:
        members, objective = best_at_equal_power(radio, candidates, to_beat, bounds, budget)
        is_proven = not is_exhausted(budget)
    else:
        members, objective = best_at_equal_sinr(radio, users, candidates, most, to_beat, budget)
        is_proven = False
    return members if len(members) else np.full(1, alone), objective, bounds, is_proven
