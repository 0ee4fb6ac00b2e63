"""What each flow has waiting. Between the host's reports, our own grants are taken off."""

import math

from dca_scheduler.cell.tables import Arrays, Memory
from dca_scheduler.kernels.jit import Floats, Record, entry_kernel, inner_loop


@inner_loop
def recount(memory: Memory, ue: int) -> None:
    total_bits = 0.0
    for flow in range(memory.ues[ue]["flows"]):
        total_bits += memory.flows[ue, flow]["bits"]
    memory.ues[ue]["queue_bits"] = total_bits


@inner_loop
def _take(flow: Record, room_bits: float) -> float:
    bits = min(flow["bits"], room_bits)
    flow["bits"] -= bits
    return float(bits)


@inner_loop
def fill(memory: Memory, ue: int, block: Record) -> float:
    """Fill a new TB from the flows in their order, as the host will. Return its payload."""
    room_bits = float(block["tbs_bits"])
    for place in range(len(block["payload_bits"])):
        has_flow = place < memory.ues[ue]["flows"]
        block["payload_bits"][place] = _take(memory.flows[ue, place], room_bits) if has_flow else 0
        room_bits -= block["payload_bits"][place]
    recount(memory, ue)
    return float(block["tbs_bits"] - room_bits)


@inner_loop
def put_back(memory: Memory, ue: int, block: Record) -> float:
    """Undo `fill`, and return the payload."""
    payload_bits = 0.0
    for place in range(memory.ues[ue]["flows"]):
        payload_bits += block["payload_bits"][place]
        memory.flows[ue, place]["bits"] += block["payload_bits"][place]
    recount(memory, ue)
    return payload_bits


@inner_loop
def _set_bits(memory: Memory, ue: int, flow: Record, bits: float, before_slot: int) -> None:
    """The host has yet to fill the grants from `before_slot` on, and will do so from these bits."""
    processes = memory.blocks.shape[1] if before_slot < memory.cell[0]["slot"] else 0
    for block in memory.blocks[ue, :processes]:
        if block["first_slot"] >= before_slot:
            put_back(memory, ue, block)
    flow["bits"] = bits
    for block in memory.blocks[ue, :processes]:
        if block["first_slot"] >= before_slot:
            fill(memory, ue, block)
    recount(memory, ue)


@entry_kernel(releases_gil=False)
def hear_buffers(arrays: Arrays, entries: Floats, before_slot: int) -> None:
    """Each entry is a `report.Buffer`, with the UE's row in place of its id."""
    memory = Memory(*arrays)
    cell = memory.cell[0]
    for entry in entries:
        ue, place, bits, waited_ms = int(entry[0]), int(entry[1]), entry[2], entry[3]
        flow = memory.flows[ue, place]
        if not math.isnan(waited_ms):
            flow["waiting_since"] = cell["slot"] - waited_ms / (1e3 * cell["slot_s"])
        elif flow["bits"] == 0:
            flow["waiting_since"] = cell["slot"]
        _set_bits(memory, ue, flow, bits, before_slot)
