"""From a `SlotReport`'s bytes to a checked `Report`, in one compiled pass that changes nothing.

Reading it through protobuf's Python objects would cost as much as deciding the slot.
"""

from typing import Final, NamedTuple

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.harq import ACK, LAST_GRANT, NOT_SENT
from dca_scheduler.cell.report import BUFFER, CSI, FEEDBACK, HEAD, SRS, Report
from dca_scheduler.kernels.jit import Ints, Record, Table, entry_kernel, inner_loop, kernel
from dca_scheduler.request import limits
from dca_scheduler.slots.grid import latest_first_symbol
from dca_scheduler.wire import stream_state as faults
from dca_scheduler.wire.decode_channels import (
    CSI_FORMS,
    CSI_UE,
    SRS_FORMS,
    SRS_UE,
    read_csi,
    read_srs,
)
from dca_scheduler.wire.readers import (
    END,
    FIELDS,
    LOW_32,
    VALUE,
    forms_of,
    get_uint32,
    get_varints,
    next_field,
    numbers_of,
    scan,
)
from dca_scheduler.wire.stream_state import UNKNOWN_UE, find_ue, own_slot, past_slot, require
from dca_scheduler.wire.writers import Bytes

# What kernels do not read. A report that has any of them is taken apart by protobuf first.
RARE_FIELDS: Final = ("config", "released", "ues", "explain")
_RARE = tuple(numbers_of(pb.SlotReport, " ".join(RARE_FIELDS)))
_REPORT_FORMS, _HARQ_FORMS, _BUFFER_FORMS, _DOWNLINK_FORMS = map(
    forms_of, (pb.SlotReport, pb.HarqFeedback, pb.Buffers, pb.Downlink)
)
_SLOT, _HARQ, _BUFFERS, _CSI, _SRS, _DOWNLINK, _SRS_PORTS = numbers_of(
    pb.SlotReport, "slot harq buffers csi srs downlink srs_ports"
)
_HARQ_UE, _PROCESS, _RESULT, _GRANT_SLOT = numbers_of(pb.HarqFeedback, "ue process result slot")
_BUFFER_UE, _FLOW, _BITS, _WAITED, _BEFORE = numbers_of(
    pb.Buffers, "ue flow bits waited_ms before_slot"
)
_SYMBOLS, _FIRST_SYMBOL, _RESERVED, _MAX_GRANTS, _UNAVAILABLE = numbers_of(
    pb.Downlink, "symbols first_symbol reserved_prbs max_grants unavailable"
)
_USUAL_GRANTS, _MOST_GRANTS = 16, 128  # the second, whatever a slot allows


class _Reader(NamedTuple):
    wire: Bytes
    stream: Record
    directory: Table
    head: Record
    fields: Ints  # of the part that is being read


@kernel
def _open(reader: _Reader, start: int, end: int, forms: Ints) -> None:
    require(reader.stream, scan(reader.wire, start, end, forms, reader.fields), faults.UNUSUAL, 0)


@kernel
def _column(reader: _Reader, number: int) -> Ints:
    values, is_whole = get_varints(reader.wire, reader.fields, number)
    require(reader.stream, is_whole, faults.UNUSUAL, 0)
    return values


@kernel
def _feedback(reader: _Reader) -> Table:
    _, stream, directory, head, _ = reader
    ids, processes = _column(reader, _HARQ_UE), _column(reader, _PROCESS)
    results, slots = _column(reader, _RESULT), _column(reader, _GRANT_SLOT)
    fits = len(processes) == len(results) == len(ids) and len(slots) in (0, len(ids))
    entries, count = np.empty(len(ids) * require(stream, fits, faults.HARQ_COLUMNS, 0), FEEDBACK), 0
    for n in range(len(entries)):
        entry, place = entries[count], find_ue(directory, head, ids[n] & LOW_32)
        entry["process"], entry["result"] = processes[n] & LOW_32, results[n] & LOW_32
        require(stream, entry["process"] < stream["harq_processes"], faults.HARQ_PROCESS, n)
        require(stream, ACK <= entry["result"] <= NOT_SENT, faults.HARQ_RESULT, n)
        entry["slot"] = LAST_GRANT
        if len(slots):
            entry["slot"] = past_slot(stream, head, slots[n], faults.HARQ_SLOT, n)
        if place != UNKNOWN_UE:
            entry["ue"] = directory[place]["row"]
            count += 1
    return entries[:count]


@inner_loop
def _flow_place(ue: Record, flow_id: int) -> int:
    """Return the number of its flows if it has no such one."""
    place = 0
    while place < ue["flows"] and ue["flow_ids"][place] != flow_id:
        place += 1
    return place


@kernel
def _buffers(reader: _Reader) -> Table:
    wire, stream, directory, head, fields = reader
    ids, flows, bits = _column(reader, _BUFFER_UE), _column(reader, _FLOW), _column(reader, _BITS)
    start, end = fields[_WAITED, VALUE], fields[_WAITED, END]
    require(stream, (end - start) % 4 == 0, faults.UNUSUAL, 0)
    waits_ms = wire[start : end - (end - start) % 4].view(np.float32)
    fits = len(bits) == len(ids) and len(flows) in (0, len(ids)) and len(waits_ms) in (0, len(ids))
    entries, count = np.empty(len(ids) * require(stream, fits, faults.BUFFER_COLUMNS, 0), BUFFER), 0
    head["buffers_before_slot"] = head["slot"]
    if fields[_BEFORE, END]:
        before_slot = past_slot(stream, head, fields[_BEFORE, VALUE], faults.BEFORE_SLOT, 0)
        head["buffers_before_slot"] = before_slot
    for n in range(len(entries)):
        entry, place = entries[count], find_ue(directory, head, ids[n] & LOW_32)
        entry["waited_ms"] = waited_ms = waits_ms[n] if len(waits_ms) else np.nan
        require(stream, not (waited_ms < 0 or waited_ms == np.inf), faults.WAITED_MS, n)
        if place != UNKNOWN_UE:
            ue = directory[place]
            entry["ue"], entry["bits"] = ue["row"], np.uint64(bits[n])
            entry["flow"] = _flow_place(ue, flows[n] & LOW_32 if len(flows) else 0)
            require(stream, entry["flow"] < ue["flows"], faults.FLOW, n)
            count += 1
    return entries[:count]


@kernel
def _measurements(reader: _Reader, csi: Table, srs: Table) -> tuple[Table, Table]:
    """Fill the start of both tables, and return that."""
    wire, stream, directory, head, fields = reader
    end = csi_seen = csi_kept = srs_seen = srs_kept = 0
    while csi_seen + srs_seen < len(csi) + len(srs) and stream["fault"] == faults.NO_FAULT:
        tag, start, end = next_field(wire, end, len(wire))
        if tag >> 3 == _CSI:
            _open(reader, start, end, CSI_FORMS)
            place = find_ue(directory, head, get_uint32(fields, CSI_UE, 0))
            if place != UNKNOWN_UE:
                read_csi(wire, fields, stream, head, directory[place], csi_seen, csi[csi_kept])
                csi_kept += 1
            csi_seen += 1
        elif tag >> 3 == _SRS:
            _open(reader, start, end, SRS_FORMS)
            place = find_ue(directory, head, get_uint32(fields, SRS_UE, 0))
            if place != UNKNOWN_UE:
                read_srs(wire, fields, stream, head, directory[place], srs_seen, srs[srs_kept])
                srs_kept += 1
            srs_seen += 1
    return csi[:csi_kept], srs[:srs_kept]


@kernel
def _downlink(reader: _Reader) -> Ints:
    """Return the UEs that are unavailable."""
    _, stream, directory, head, fields = reader
    head["symbols"] = get_uint32(fields, _SYMBOLS, 0)
    require(stream, head["symbols"] <= 14, faults.SYMBOLS, 0)
    latest = latest_first_symbol(head["symbols"])
    head["first_symbol"] = get_uint32(fields, _FIRST_SYMBOL, latest)
    require(stream, head["first_symbol"] <= latest, faults.FIRST_SYMBOL, 0)
    head["max_grants"] = min(get_uint32(fields, _MAX_GRANTS, _USUAL_GRANTS), _MOST_GRANTS)
    for n, prb in enumerate(_column(reader, _RESERVED)):
        if require(stream, prb & LOW_32 < stream["prbs"], faults.RESERVED_PRBS, n):
            head["is_reserved"][prb & LOW_32] = 1
    ues, count = _column(reader, _UNAVAILABLE), 0
    for ue_id in ues:
        place = find_ue(directory, head, ue_id & LOW_32)
        if place != UNKNOWN_UE:
            ues[count] = directory[place]["row"]
            count += 1
    return ues[:count]


@inner_loop
def _sizes(wire: Bytes, parts: Ints) -> tuple[int, int]:
    """Return the entries of `csi` or of `srs`, whichever has more, and the bytes beside both."""
    other_bytes = len(wire) - parts[_CSI, END] - parts[_SRS, END]
    return max(parts[_CSI, VALUE], parts[_SRS, VALUE]), other_bytes


@kernel
def _check_whole(reader: _Reader, parts: Ints) -> None:
    """Scan the report into `parts`. After a fault they are empty, so that no more is read."""
    wire, stream, _, head, _ = reader
    is_usual = scan(wire, 0, len(wire), _REPORT_FORMS, parts)
    for number in _RARE:
        is_usual &= parts[number, VALUE] == 0
    entries, other_bytes = _sizes(wire, parts)
    is_usual &= entries <= limits.REPORT_ENTRIES and other_bytes <= limits.REPORT_BYTES
    require(stream, is_usual, faults.UNUSUAL, 0)
    head["slot"] = own_slot(stream, parts[_SLOT, VALUE])
    require(stream, stream["last_slot"] < head["slot"] < limits.CELL_SLOTS, faults.SLOT, 0)
    for number in range(FIELDS if stream["fault"] else 0):
        parts[number, VALUE] = parts[number, END] = 0


@kernel
def read_report(wire: Bytes, stream: Record, directory: Table) -> Report:
    """It is of no use if the stream has a fault afterwards."""
    heads, parts = np.zeros(1, HEAD), np.empty((FIELDS, 2), np.int64)
    reader = _Reader(wire, stream, directory, heads[0], np.empty((FIELDS, 2), np.int64))
    stream["fault"] = faults.NO_FAULT
    _check_whole(reader, parts)
    _open(reader, parts[_HARQ, VALUE], parts[_HARQ, END], _HARQ_FORMS)
    feedback = _feedback(reader)
    _open(reader, parts[_BUFFERS, VALUE], parts[_BUFFERS, END], _BUFFER_FORMS)
    buffers = _buffers(reader)
    csi, srs = np.empty(parts[_CSI, VALUE], CSI), np.empty(parts[_SRS, VALUE], SRS)
    csi, srs = _measurements(reader, csi, srs)
    _open(reader, parts[_DOWNLINK, VALUE], parts[_DOWNLINK, END], _DOWNLINK_FORMS)
    unavailable = _downlink(reader)
    heads[0]["has_downlink"] = parts[_DOWNLINK, END] > 0
    heads[0]["srs_ports"] = get_uint32(parts, _SRS_PORTS, 0)
    return Report(heads, feedback, buffers, csi, srs, unavailable, wire)


@entry_kernel(releases_gil=False)
def outline(wire: Bytes) -> tuple[np.uint64, int, int]:
    """Return the slot and the `_sizes` of any message, as far as it can be scanned."""
    parts = np.empty((FIELDS, 2), np.int64)
    scan(wire, 0, len(wire), _REPORT_FORMS, parts)
    entries, other_bytes = _sizes(wire, parts)
    return np.uint64(parts[_SLOT, VALUE]), entries, other_bytes
