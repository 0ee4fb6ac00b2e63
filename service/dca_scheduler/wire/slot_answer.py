"""From a report's bytes to its schedule's, in one call that leaves the GIL to other cells."""

import numpy as np

from dca_scheduler.cell.decision import decide
from dca_scheduler.cell.grants import PDSCH
from dca_scheduler.cell.tables import Arrays, Memory
from dca_scheduler.kernels.borrowing import borrowed
from dca_scheduler.kernels.budget import clock_ns
from dca_scheduler.kernels.jit import Table, entry_kernel
from dca_scheduler.wire.decode_report import read_report
from dca_scheduler.wire.encode_schedule import write_schedule
from dca_scheduler.wire.writers import Bytes

ONLY_CHECK = -1  # in place of the time at which the report came


@entry_kernel(releases_gil=True)
def answer_report(
    wire: Bytes, tables: tuple[Table, ...], arrays: Arrays, started_ns: int
) -> tuple[int, Bytes, Table, int]:
    """Return the first fault; and if there is none, the schedule, its grants and the time taken.

    `tables` are one `STREAM`, the directory, and the engine's grids and scratch.
    """
    streams, directory, grids, candidates, selection = borrowed(tables)
    stream, report = streams[0], read_report(wire, streams[0], directory)
    if stream["fault"] or started_ns == ONLY_CHECK:
        return stream["fault"], np.empty(0, np.uint8), np.empty(0, PDSCH), 0
    outcome = decide(Memory(*borrowed(arrays)), report, grids, candidates[0], selection[0])
    stream["last_slot"], compute_ns = report.head[0]["slot"], clock_ns() - started_ns
    return (
        0,
        write_schedule(stream, report.head[0], outcome, compute_ns),
        outcome.grants,
        compute_ns,
    )
