"""Users of equal weight take turns, as the frame's number counts on.

Their weights are lowered by under a millionth, each by its place in this turn's order. So every
policy breaks its ties that way, with no rule of its own. In turn 0 the request's order stands.
"""

import numpy as np

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.kernels.sorting import first_alike, scrambled

_NUDGE = 1e-6


@kernel
def take_turns(users: Table, turn: int) -> None:
    """Users that are alike in all go strictly round. Those alike only in weight are shuffled."""
    count, keys = len(users), np.empty(len(users))
    for n in range(count):
        keys[n] = users[n]["weight"]
    first_of_weight, is_tied, has_ties = first_alike(keys), np.zeros(count, np.int64), False
    for n in range(count):
        if first_of_weight[n] != n and keys[n] > 0:
            is_tied[n] = is_tied[first_of_weight[n]] = has_ties = True
    if not has_ties:
        return
    for n in range(count):
        keys[n] = scrambled(first_of_weight[n] + count * users[n]["frame_limit"]) + users[n]["snr"]
    first_twin, twins, passed = first_alike(keys), np.zeros(count, np.int64), np.empty(count)
    for n in range(count):
        passed[n] = twins[first_twin[n]]
        twins[first_twin[n]] += 1
    for n in range(count):
        if is_tied[n]:
            size = twins[first_twin[n]]
            # Each round starts elsewhere, or a caller that skips frames could skip a user too.
            leader = turn % size + int(scrambled(turn // size) * size)
            place = (passed[n] - leader) % size + scrambled(turn ^ first_twin[n] << 48)
            users[n]["weight"] *= 1 - _NUDGE * place / size
