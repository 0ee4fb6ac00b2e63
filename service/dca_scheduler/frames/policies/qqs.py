"""Queue-based quantized-block-length scheduling (QQS), the paper's practical policy.

Users are put into K groups by coherence length. Within a group of mean length T̄ they join by
falling weight while that raises (1 − p k / T̄) Σ w_n, and the best group's set is served.

Ours, not the paper's: a set also stops growing where it could not be sent.
"""

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.request.settings import Radio, radio_in


def select(problem: Problem) -> Selection:
    members = _best_group_set(problem.settings, problem.users, int(problem.policy.groups))
    return members, False, False


@kernel
def _group_numbers(users: Table, groups: int) -> Floats:
    """Return ⌈K T_n / T_max⌉ for each user, negated so that falling order is lowest first."""
    longest = 1
    for n in range(len(users)):
        longest = max(longest, users[n]["frame_limit"])
    numbers = np.empty(len(users))
    for n in range(len(users)):
        scaled = np.uint64(groups) * np.uint64(users[n]["frame_limit"])  # may need all 64 bits
        numbers[n] = -float((scaled + np.uint64(longest - 1)) // np.uint64(longest))
    return numbers


@kernel
def _group_set(radio: Radio, users: Table, group: Ints) -> tuple[Ints, float]:
    """Return a group's set and its score; the score is negative if the group has no data."""
    weights = np.empty(len(group))
    total_length = 0
    for i in range(len(group)):
        user = users[group[i]]
        weights[i] = user["weight"] if user["queue_bits"] > 0 else -1.0
        total_length += user["frame_limit"]
    mean_length = total_length / len(group)
    members = falling_order(weights)
    largest_weight = weights[members[0]]
    members[0] = group[members[0]]
    size, total_weight, length = 1, largest_weight, users[members[0]]["frame_limit"]
    while size < len(group):
        weight, newcomer = weights[members[size]], group[members[size]]
        length = min(length, users[newcomer]["frame_limit"])
        # The paper's test times T̄, which keeps it exact for equal weights.
        gain = (mean_length - radio.pilot_length * (size + 1)) * weight
        if weight < 0 or gain <= radio.pilot_length * total_weight:
            break
        if size >= largest_size(radio, length):
            break
        members[size] = newcomer
        total_weight += weight
        size += 1
    score = (mean_length - radio.pilot_length * size) * total_weight / mean_length
    if size > 1 and score > largest_weight:
        return members[:size], score
    return members[:1], largest_weight


@entry_kernel(releases_gil=False, may_interpret=True)
def _best_group_set(settings: Table, users: Table, groups: int) -> Ints:
    radio = radio_in(settings)
    numbers = _group_numbers(users, groups)
    order = falling_order(numbers)
    best_members, best_score = order[:0], -1.0
    start = 0
    for end in range(1, len(order) + 1):
        if end == len(order) or numbers[order[end]] != numbers[order[start]]:
            members, score = _group_set(radio, users, order[start:end])
            if score > best_score:
                best_members, best_score = members, score
            start = end
    return best_members
