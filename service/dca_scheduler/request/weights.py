"""How much each user counts.

A user's weight is w_n = priority_n ((Q_n / max Q)^θ + (wait_n / delay_target)²). Only the ratios
of weights matter, so priorities are divided by the largest, which keeps every sum finite.
Proportional fairness puts min R / R_n, of the served rates R, in place of the first term.
"""

import math

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.request.columns import PRIORITY, SERVED_RATE, WAIT
from dca_scheduler.request.settings import Weighing

_MOST_MAKE_UP = 1e12  # keeps the weight of a vanishing queue finite


@kernel
def weigh(weighing: Weighing, reports: Table, credited_uses: int, users: Table) -> None:
    """Fill in the weights.

    A policy that credits only bits that exist would discount a late queue for being tiny. So the
    wait counts as if the queue could fill `credited_uses`, that policy's shortest frame.
    """
    longest_queue, lowest_rate, top_priority = 0.0, math.inf, 0.0
    for n in range(len(users)):
        if users[n]["queue_bits"] > 0:
            longest_queue = max(longest_queue, users[n]["queue_bits"])
            lowest_rate = min(lowest_rate, reports[SERVED_RATE, n])
            top_priority = max(top_priority, reports[PRIORITY, n])
    for n in range(len(users)):
        if users[n]["queue_bits"] == 0:
            users[n]["weight"] = 0.0
            continue
        need, rate = users[n]["queue_bits"] / longest_queue, reports[SERVED_RATE, n]
        if weighing.by_served_rate:
            need = 1.0 if rate == lowest_rate else lowest_rate / rate  # 0 beside one never served
        elif weighing.theta != 1:
            need **= weighing.theta
        lateness = reports[WAIT, n] / weighing.delay_target
        urgency = lateness * lateness
        if urgency > 0 and credited_uses > 0:
            frame_bits = credited_uses * math.log2(1 + users[n]["snr"])
            urgency *= min(max(1.0, frame_bits / users[n]["queue_bits"]), _MOST_MAKE_UP)
        users[n]["weight"] = reports[PRIORITY, n] / top_priority * (need + urgency)
