"""From checked reports to the table that policies choose from."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Table, entry_kernel, kernel
from dca_scheduler.request.coherence import class_edges, frame_limit, reported_coherence
from dca_scheduler.request.columns import ID, NO_FAULT, QUEUE, SNR, first_fault
from dca_scheduler.request.settings import Reporting, Weighing, reporting_in
from dca_scheduler.request.turns import take_turns
from dca_scheduler.request.weights import weigh

USER = np.dtype(
    [
        ("id", np.int64),
        ("queue_bits", np.float64),  # in a slot, with what awaits retransmission
        ("coherence", np.int64),  # as reported: the longest pilot period
        ("frame_limit", np.int64),  # T_n
        ("snr", np.float64),  # s_n, linear
        ("weight", np.float64),  # w_n; 0 for an empty queue
        ("mobility_class", np.int64),
    ]
)
NEPERS_PER_DB = math.log(10) / 10


@kernel
def _describe(reporting: Reporting, cell_snr_db: float, reports: Table, users: Table) -> None:
    """Fill in all but the weights."""
    cell_snr = math.exp(cell_snr_db * NEPERS_PER_DB)
    slow_edge, fast_edge = class_edges(reporting)
    for n in range(len(users)):
        user = users[n]
        user["id"] = reports[ID, n]
        user["queue_bits"] = reports[QUEUE, n]
        user["coherence"] = reported_coherence(reporting, reports, n)
        user["frame_limit"] = frame_limit(reporting, user["coherence"])
        user["mobility_class"] = int(user["coherence"] < slow_edge) + (
            user["coherence"] < fast_edge
        )
        snr_db = reports[SNR, n]
        user["snr"] = cell_snr if math.isnan(snr_db) else math.exp(snr_db * NEPERS_PER_DB)


@entry_kernel(releases_gil=False, may_interpret=True)
def users_of(settings: Table, reports: Table, turn: int) -> tuple[Table, int, int, int]:
    """Return the table, how many users have data, the reports' first fault and who has it."""
    users = np.empty(reports.shape[1], USER)
    fault, faulty_user = first_fault(reports)
    if fault != NO_FAULT:
        return users, 0, fault, faulty_user
    record = settings[0]
    _describe(reporting_in(settings), record["snr_db"], reports, users)
    weighing = Weighing(
        record["theta"], record["delay_target"], record["by_served_rate"], record["fits_frames"]
    )
    shortest = min(record["min_length"], record["single_user_length"])
    weigh(weighing, reports, shortest if weighing.fits_frames else 0, users)
    if turn:
        take_turns(users, turn)
    backlogged = 0
    for n in range(len(users)):
        backlogged += users[n]["queue_bits"] > 0
    return users, backlogged, fault, 0
