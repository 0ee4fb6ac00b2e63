"""How much each user counts.

A user's weight is w_n = priority_n ((Q_n / max Q)^θ + (wait_n / delay_target)²). Only the ratios
of weights matter, so priorities are divided by the largest, which keeps every sum finite.
"""

import math

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.request.columns import PRIORITY, QUEUE, SERVED_RATE, WAIT

_MOST_MAKE_UP = 1e12  # keeps the weight of a vanishing queue finite


@kernel
def weigh_by_queue(
    reports: Table, theta: float, delay_target: float, credited_uses: int, users: Table
) -> None:
    """Fill in the weights. No delay target is an infinite one.

    A policy that credits only bits that exist would discount a late queue for being tiny. So the
    wait counts as if the queue could fill `credited_uses`, that policy's shortest frame.
    """
    longest_queue = top_priority = 0.0
    for n in range(len(users)):
        if reports[QUEUE, n] > 0:
            longest_queue = max(longest_queue, reports[QUEUE, n])
            top_priority = max(top_priority, reports[PRIORITY, n])
    for n in range(len(users)):
        if reports[QUEUE, n] == 0:
            users[n]["weight"] = 0.0
            continue
        need = reports[QUEUE, n] / longest_queue
        if theta != 1:
            need **= theta
        lateness = reports[WAIT, n] / delay_target
        urgency = lateness * lateness
        if urgency > 0 and credited_uses > 0:
            frame_bits = credited_uses * math.log2(1 + users[n]["snr"])
            urgency *= min(max(1.0, frame_bits / reports[QUEUE, n]), _MOST_MAKE_UP)
        users[n]["weight"] = reports[PRIORITY, n] / top_priority * (need + urgency)


@kernel
def weigh_by_served_rate(reports: Table, delay_target: float, users: Table) -> None:
    """Fill in proportional-fair weights: the lowest served rate stands for the longest queue."""
    lowest_rate, top_priority = math.inf, 0.0
    for n in range(len(users)):
        if reports[QUEUE, n] > 0:
            lowest_rate = min(lowest_rate, reports[SERVED_RATE, n])
            top_priority = max(top_priority, reports[PRIORITY, n])
    for n in range(len(users)):
        rate = reports[SERVED_RATE, n]
        need = 1.0 if rate == lowest_rate else lowest_rate / rate  # 0 beside one never served
        lateness = reports[WAIT, n] / delay_target
        weight = reports[PRIORITY, n] / top_priority * (need + lateness * lateness)
        users[n]["weight"] = weight if reports[QUEUE, n] > 0 else 0.0
