"""The words for a fault that `decode_report` has found."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.kernels.jit import Record, Table
from dca_scheduler.nr.mcs import TOP_CQI
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError, refusal
from dca_scheduler.slots.grid import latest_first_symbol
from dca_scheduler.wire import stream_state as faults

_Rule = tuple[str, object, str]  # a field, its value, and what it must be
_SNR_RULE = f"from -{limits.SNR_DB} to {limits.SNR_DB}, or unset"


def refusal_of(message: pb.SlotReport, stream: Record, directory: Table) -> InvalidRequestError:
    fault, n = int(stream["fault"]), int(stream["entry"])
    if fault <= faults.HARQ_SLOT:
        return refusal(*_feedback_rule(message, stream, fault, n))
    if fault <= faults.FLOW:
        return refusal(*_buffer_rule(message, directory, fault, n))
    if fault <= faults.SRS_SNR:
        is_csi = fault <= faults.CSI_SNR
        name, entry = ("csi", message.csi[n]) if is_csi else ("srs", message.srs[n])
        rules = _measurement_rules(entry, message.slot)
        rules |= (_csi_rules if is_csi else _srs_rules)(entry, stream, _ue(directory, entry.ue))
        field, value, allowed = rules[fault]
        return refusal(f"{name}[{n}].{field} (UE {entry.ue})", value, allowed)
    if fault <= faults.RESERVED_PRBS:
        return refusal(*_downlink_rule(message.downlink, stream, fault, n))
    last_slot = int(stream["first_slot"]) + int(stream["last_slot"])
    allowed = f"after the last report's, {last_slot}, and within 2^50 of the first's"
    return refusal("slot", message.slot, allowed)


def _ue(directory: Table, ue_id: int) -> Record:
    return directory[np.searchsorted(directory["id"], ue_id)]


def _up_to(highest: int) -> str:
    return f"a whole number from 0 to {highest}"


def _by_now(slot: int) -> str:
    return f"at most the report's slot, {slot}"


def _column_rule(name: str, count: int, required: Mapping[str, Sized], **optional: Sized) -> _Rule:
    columns = {**required, **{column: values for column, values in optional.items() if values}}
    column = next(column for column, values in columns.items() if len(values) != count)
    allowed = f"{'' if column in required else 'empty or '}as long as {name}.ue, {count}"
    return f"{name}.{column}", f"{len(columns[column])} entries long", allowed


def _feedback_rule(message: pb.SlotReport, stream: Record, fault: int, n: int) -> _Rule:
    harq = message.harq
    if fault == faults.HARQ_COLUMNS:
        required: dict[str, Sized] = {"process": harq.process, "result": harq.result}
        return _column_rule("harq", len(harq.ue), required, slot=harq.slot)
    column, allowed = {
        faults.HARQ_PROCESS: ("process", _up_to(stream["harq_processes"] - 1)),
        faults.HARQ_RESULT: ("result", "ACK (1), NACK (2), DTX (3) or NOT_SENT (4)"),
        faults.HARQ_SLOT: ("slot", _by_now(message.slot)),
    }[fault]
    return f"harq.{column}[{n}] (UE {harq.ue[n]})", getattr(harq, column)[n], allowed


def _buffer_rule(message: pb.SlotReport, directory: Table, fault: int, n: int) -> _Rule:
    buffers = message.buffers
    if fault == faults.BUFFER_COLUMNS:
        optional: dict[str, Sized] = {"flow": buffers.flow, "waited_ms": buffers.waited_ms}
        return _column_rule("buffers", len(buffers.ue), {"bits": buffers.bits}, **optional)
    if fault == faults.BEFORE_SLOT:
        return "buffers.before_slot", buffers.before_slot, _by_now(message.slot)
    where = f"[{n}] (UE {buffers.ue[n]})"
    if fault == faults.WAITED_MS:
        allowed = "a finite number of 0 or more, or NaN"
        return f"buffers.waited_ms{where}", buffers.waited_ms[n], allowed
    ue = _ue(directory, buffers.ue[n])
    flow_ids = ", ".join(map(str, ue["flow_ids"][: ue["flows"]]))
    allowed = f"the id of one of the UE's flows: {flow_ids}"
    return f"buffers.flow{where}", buffers.flow[n] if buffers.flow else 0, allowed


def _measurement_rules(entry: pb.Csi | pb.Srs, slot: int) -> dict[int, _Rule]:
    rules: dict[int, _Rule] = {}
    rules[faults.CSI_SLOT] = rules[faults.SRS_SLOT] = "slot", entry.slot, _by_now(slot)
    rules[faults.CSI_SNR] = rules[faults.SRS_SNR] = "snr_db", entry.snr_db, _SNR_RULE
    return rules


def _first_not_finite(content: bytes) -> str:
    entries = np.frombuffer(content, "<c8", len(content) // 8)
    places = np.flatnonzero(~np.isfinite(entries))
    return f"{entries[places[0]]} at entry {places[0]}" if len(places) else ""


def _csi_rules(csi: Any, stream: Record, ue: Record) -> dict[int, _Rule]:
    antennas, subbands = stream["antennas"], -(-stream["prbs"] // stream["subband_prbs"])
    most_rank = min(ue["antennas"], antennas)
    ranks = f"from 1 to {most_rank}, as the antennas of the UE and of the cell allow"
    layers = csi.rank or " or ".join(map(str, range(1, most_rank + 1)))
    size = f"{antennas} antennas × {layers} layers × 8, or that for each of {subbands} subbands"
    return {
        faults.RANK: ("rank", csi.rank, ranks),
        faults.CQI: ("cqi", csi.cqi, _up_to(TOP_CQI)),
        faults.PRECODER_SIZE: ("precoder", f"{len(csi.precoder)} bytes long", size),
        faults.PRECODER_ENTRY: ("precoder", _first_not_finite(csi.precoder), "finite"),
        faults.PRECODER_ZEROS: ("precoder", "all zeros for a layer", "a beam for each"),
    }


def _srs_rules(srs: Any, stream: Record, ue: Record) -> dict[int, _Rule]:
    samples = -(-stream["prbs"] // (srs.prbs_per_sample or stream["subband_prbs"]))
    antennas = f"{ue['sounded_antennas']} UE antennas × {stream['antennas']} antennas"
    size = f"{samples} samples × {antennas} × 8"
    return {
        faults.PRBS_PER_SAMPLE: ("prbs_per_sample", 0, "1 or more"),
        faults.CHANNEL_SIZE: ("channel", f"{len(srs.channel)} bytes long", size),
        faults.CHANNEL_ENTRY: ("channel", _first_not_finite(srs.channel), "finite"),
    }


def _downlink_rule(downlink: pb.Downlink, stream: Record, fault: int, n: int) -> _Rule:
    symbols = downlink.symbols
    if fault == faults.SYMBOLS:
        return "downlink.symbols", symbols, _up_to(14)
    if fault == faults.FIRST_SYMBOL:
        allowed = f"from 0 to {latest_first_symbol(symbols)}, to leave room for {symbols} symbols"
        return "downlink.first_symbol", downlink.first_symbol, allowed
    field = "an entry of downlink.reserved_prbs"
    return field, downlink.reserved_prbs[n], _up_to(stream["prbs"] - 1)
