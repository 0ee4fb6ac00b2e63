"""From a report's bytes to its schedule's, in one call that leaves the GIL to other cells."""

import numpy as np

from dca_scheduler.cell.decision import decide, take_in
from dca_scheduler.cell.grants import PDSCH
from dca_scheduler.cell.tables import Arrays, Memory
from dca_scheduler.kernels.borrowing import borrowed
from dca_scheduler.kernels.budget import clock_ns
from dca_scheduler.kernels.jit import Table, entry_kernel
from dca_scheduler.wire.decode_report import read_report
from dca_scheduler.wire.encode_schedule import write_schedule
from dca_scheduler.wire.writers import Bytes

# What to do beside checking the report. A plug-in sets priorities between the two.
ONLY_CHECK, TAKE_IN, DECIDE = 0, 1, 2


@entry_kernel(releases_gil=True)
def answer_report(
    wire: Bytes, tables: tuple[Table, ...], arrays: Arrays, steps: int, started_ns: int
) -> tuple[int, Bytes, Table, int]:
    """Return the first fault; and if there is none, the schedule, its grants and the time taken.

    `tables` are one `STREAM`, the directory, and the engine's grids and scratch.
    """
    streams, directory, grids, candidates, selection = borrowed(tables)
    stream, report = streams[0], read_report(wire, streams[0], directory)
    memory = Memory(*borrowed(arrays))
    if steps & TAKE_IN and not stream["fault"]:
        take_in(memory, report, grids)
    if stream["fault"] or not steps & DECIDE:
        return stream["fault"], np.empty(0, np.uint8), np.empty(0, PDSCH), 0
    outcome = decide(memory, report.head[0], grids, candidates[0], selection[0])
    stream["last_slot"], compute_ns = report.head[0]["slot"], clock_ns() - started_ns
    return (
        0,
        write_schedule(stream, report.head[0], outcome, compute_ns),
        outcome.grants,
        compute_ns,
    )
