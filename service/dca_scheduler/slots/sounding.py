"""Whom to ask for an SRS: users with data first, and the oldest estimate first.

A faster user's estimate counts as older. Its rate hangs on the few slots after each SRS, while a
slow user's hardly depends on one more, so this raises the fair rate.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table, kernel
from dca_scheduler.kernels.sorting import falling_order, scrambled
from dca_scheduler.request.columns import AGE
from dca_scheduler.request.settings import TICKS_PER_SLOT

_HASTE = 0.25  # an age is divided by this power of the coherence
_SHORTEST, _LONGEST = 1.0, 64.0  # coherence in slots, so that no turn is three times another


@kernel
def users_to_sound(users: Table, reports: Table, soundings: int, frame: int) -> Ints:
    count = len(users) if soundings else 0
    urgency, first = np.empty(count), int(scrambled(frame) * count)  # ties go round from here
    for place in range(count):
        n = (first + place) % count
        coherence = min(max(users[n]["coherence"] / TICKS_PER_SLOT, _SHORTEST), _LONGEST)
        age = reports[AGE, n] / coherence**_HASTE
        staleness = 1.0 if math.isnan(age) else age / (age + 1000)
        urgency[place] = 2 * (users[n]["queue_bits"] > 0) + staleness
    chosen = falling_order(urgency)[:soundings]
    for i in range(len(chosen)):
        chosen[i] = users[(first + chosen[i]) % count]["id"]
    return chosen
