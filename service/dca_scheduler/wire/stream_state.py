"""What a cell's reports are checked against, and the faults that the checks can find."""

from collections.abc import Iterable, Sequence

import numpy as np

from dca_scheduler.cell.settings import CellSettings, UeSettings
from dca_scheduler.kernels.jit import Record, Table, inner_loop
from dca_scheduler.request import limits

STREAM = np.dtype(
    [
        ("first_slot", np.uint64),
        ("last_slot", np.int64),  # counted from the first; -1 before that
        *((name, np.int64) for name in ("antennas", "prbs", "subband_prbs", "harq_processes")),
        # Of the last report that was read.
        ("fault", np.int64),  # the first
        ("entry", np.int64),  # of its field
    ]
)
# By rising id.
DIRECTORY = np.dtype(
    [
        *((name, np.int64) for name in ("id", "row", "antennas", "sounded_antennas", "flows")),
        ("flow_ids", np.uint32, limits.FLOWS),
    ]
)
UNKNOWN_UE = -1
# `UNUSUAL`: it is broken, too large, in an unusual form, or has a part that kernels do not read.
NO_FAULT, UNUSUAL = range(2)
HARQ_COLUMNS, HARQ_PROCESS, HARQ_RESULT, HARQ_SLOT = range(2, 6)
BUFFER_COLUMNS, BEFORE_SLOT, WAITED_MS, FLOW = range(6, 10)
RANK, CQI, PRECODER_SIZE, PRECODER_ENTRY, PRECODER_ZEROS, CSI_SLOT, CSI_SNR = range(10, 17)
PRBS_PER_SAMPLE, CHANNEL_SIZE, CHANNEL_ENTRY, SRS_SLOT, SRS_SNR = range(17, 22)
SYMBOLS, FIRST_SYMBOL, RESERVED_PRBS, SLOT = range(22, 26)
_LONG_AGO = 2**40  # slots before the first; anything earlier counts as this


def new_stream(settings: CellSettings, first_slot: int) -> Table:
    sizes = settings.antennas, settings.prbs, settings.subband_prbs, settings.harq_processes
    return np.array([(first_slot, -1, *sizes, NO_FAULT, 0)], STREAM)


def changed_directory(
    directory: Table, released: Iterable[int], ues: Sequence[UeSettings]
) -> Table:
    """Return a new one. The rows are left for the caller to fill in."""
    by_id = {ue.id: ue for ue in ues}
    added = np.zeros(len(by_id), DIRECTORY)
    for place, ue in enumerate(by_id.values()):
        flow_ids = [flow.id for flow in ue.flows] + [0] * (limits.FLOWS - len(ue.flows))
        added[place] = ue.id, 0, ue.antennas, ue.sounded_antennas, len(ue.flows), flow_ids
    entries = np.concatenate([directory[~np.isin(directory["id"], [*released, *by_id])], added])
    return entries[np.argsort(entries["id"])]


@inner_loop
def require(stream: Record, is_met: bool, fault: int, entry: int) -> bool:
    if not is_met and stream["fault"] == NO_FAULT:
        stream["fault"], stream["entry"] = fault, entry
    return is_met


@inner_loop
def find_ue(directory: Table, report: Record, ue_id: int) -> int:
    """Return its place in the directory. News of an unknown UE is counted."""
    low, high = 0, len(directory)
    while low < high:
        middle = (low + high) // 2
        if directory[middle]["id"] == ue_id:
            return middle
        low, high = (middle + 1, high) if directory[middle]["id"] < ue_id else (low, middle)
    report["unknown_ue_news"] += 1
    return UNKNOWN_UE


@inner_loop
def own_slot(stream: Record, bits: int) -> int:
    """Count a slot from the stream's first. `bits` are those of a uint64."""
    slot, first_slot = np.uint64(bits), stream["first_slot"]
    if slot < first_slot:
        return -int(np.int64(min(first_slot - slot, np.uint64(_LONG_AGO))))
    return int(np.int64(min(slot - first_slot, np.uint64(limits.CELL_SLOTS))))


@inner_loop
def past_slot(stream: Record, report: Record, bits: int, fault: int, entry: int) -> int:
    slot = own_slot(stream, bits)
    require(stream, slot <= report["slot"], fault, entry)
    return slot
