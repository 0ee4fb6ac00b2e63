"""From checked reports to the table that policies choose from.

A user's weight is w_n = priority_n ((Q_n / max Q)^θ + (wait_n / delay_target)²). Only the ratios
of weights matter, so priorities are divided by the largest, which keeps every sum finite.
"""

import math

import numpy as np

from dca_scheduler.core.coherence import frame_limit, reported_coherence
from dca_scheduler.core.jit import Table, brief_kernel, kernel
from dca_scheduler.core.mobility import class_edges
from dca_scheduler.core.reports import (
    ID,
    NO_FAULT,
    PRIORITY,
    QUEUE,
    SERVED_RATE,
    SNR,
    WAIT,
    first_fault,
)
from dca_scheduler.core.settings import Reporting, reporting_in

USER = np.dtype(
    [
        ("id", np.int64),
        ("queue_bits", np.float64),
        ("coherence", np.int64),  # as reported: the longest pilot period
        ("frame_limit", np.int64),  # T_n
        ("snr", np.float64),  # s_n, linear
        ("weight", np.float64),  # w_n; 0 for an empty queue
        ("mobility_class", np.int64),
    ]
)
_MOST_MAKE_UP = 1e12  # keeps the weight of a vanishing queue finite
_NEPERS_PER_DB = math.log(10) / 10


@kernel
def _describe(reporting: Reporting, cell_snr_db: float, reports: Table, users: Table) -> None:
    """Fill in all but the weights."""
    cell_snr = math.exp(cell_snr_db * _NEPERS_PER_DB)
    slow_edge, fast_edge = class_edges(reporting)
    for n in range(len(users)):
        user = users[n]
        user["id"] = reports[ID, n]
        user["queue_bits"] = reports[QUEUE, n]
        user["coherence"] = reported_coherence(reporting, reports, n)
        user["frame_limit"] = frame_limit(reporting, user["coherence"])
        user["mobility_class"] = (user["coherence"] < slow_edge) + (user["coherence"] < fast_edge)
        snr_db = reports[SNR, n]
        user["snr"] = cell_snr if math.isnan(snr_db) else math.exp(snr_db * _NEPERS_PER_DB)


@kernel
def _weigh(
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
def _weigh_by_served_rate(reports: Table, delay_target: float, users: Table) -> None:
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


@brief_kernel
def users_of(settings: Table, reports: Table) -> tuple[Table, int, int, int]:
    """Return the table, how many users have data, the reports' first fault and who has it."""
    users = np.empty(reports.shape[1], USER)
    fault, faulty_user = first_fault(reports)
    if fault != NO_FAULT:
        return users, 0, fault, faulty_user
    record = settings[0]
    _describe(reporting_in(settings), record["snr_db"], reports, users)
    if record["by_served_rate"]:
        _weigh_by_served_rate(reports, record["delay_target"], users)
    else:
        shortest = min(record["min_length"], record["single_user_length"])
        credited_uses = shortest if record["fits_frames"] else 0
        _weigh(reports, record["theta"], record["delay_target"], credited_uses, users)
    backlogged = 0
    for queue_bits in reports[QUEUE]:
        backlogged += queue_bits > 0
    return users, backlogged, fault, 0
