"""Whom to ask for an SRS: users with data first, and the oldest estimate first.

Favouring slow users, whose estimates last, gave a lower fair rate in every form that was tried.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table, kernel
from dca_scheduler.kernels.sorting import falling_order, scrambled
from dca_scheduler.request.columns import AGE


@kernel
def users_to_sound(users: Table, reports: Table, soundings: int, frame: int) -> Ints:
    count = len(users) if soundings else 0
    urgency, first = np.empty(count), int(scrambled(frame) * count)  # ties go round from here
    for place in range(count):
        n = (first + place) % count
        age = reports[AGE, n]
        staleness = 1.0 if math.isnan(age) else age / (age + 1000)
        urgency[place] = 2 * (users[n]["queue_bits"] > 0) + staleness
    chosen = falling_order(urgency)[:soundings]
    for i in range(len(chosen)):
        chosen[i] = users[(first + chosen[i]) % count]["id"]
    return chosen
