"""What each flow has waiting. Between the host's reports, our own grants are taken off."""

import math

from dca_scheduler.cell.deadlines import deadline_of
from dca_scheduler.cell.flow_rates import charge
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Record, Table, inner_loop, kernel


@inner_loop
def recount(memory: Memory, ue: int) -> None:
    total_bits = 0.0
    for flow in range(memory.ues[ue]["flows"]):
        total_bits += memory.flows[ue, flow]["bits"]
    memory.ues[ue]["queue_bits"] = total_bits


@inner_loop
def _take(memory: Memory, flow: Record, bits: float) -> None:
    flow["bits"] -= bits
    charge(memory, flow, bits)


@inner_loop
def fill(memory: Memory, ue: int, block: Record) -> float:
    """Fill a new TB from the flows in their order, as the host will. Return its payload."""
    room_bits, block["deadline"] = float(block["tbs_bits"]), math.inf
    for place in range(len(block["payload_bits"])):
        flow = memory.flows[ue, place]
        bits = block["payload_bits"][place] = min(flow["bits"], room_bits)
        if bits:
            _take(memory, flow, bits)
            block["deadline"] = min(block["deadline"], deadline_of(flow))
            room_bits -= bits
    recount(memory, ue)
    return float(block["tbs_bits"] - room_bits)


@inner_loop
def put_back(memory: Memory, ue: int, block: Record) -> float:
    """Undo `fill`, and return the payload."""
    payload_bits = 0.0
    for place in range(memory.ues[ue]["flows"]):
        payload_bits += block["payload_bits"][place]
        _take(memory, memory.flows[ue, place], -float(block["payload_bits"][place]))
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


@inner_loop
def _note_growth(state: Record, before_bits: float, slot: int) -> None:
    """A UE that is still a newcomer may get its first data in several entries."""
    if before_bits == 0:
        state["silent_since"] = slot
    if before_bits == 0 or state["is_newcomer"]:
        state["is_newcomer"] = state["queue_bits"] > 0
        state["first_bits"], state["refilled_bits"] = state["queue_bits"], 0.0
    else:
        state["refilled_bits"] += max(state["queue_bits"] - before_bits, 0.0)


@kernel
def hear_buffers(memory: Memory, entries: Table, before_slot: int) -> None:
    cell = memory.cell[0]
    for entry in entries:
        ue, place, bits, waited_ms = entry["ue"], entry["flow"], entry["bits"], entry["waited_ms"]
        flow = memory.flows[ue, place]
        if not math.isnan(waited_ms):
            flow["waiting_since"] = cell["slot"] - waited_ms / (1e3 * cell["slot_s"])
        elif flow["bits"] == 0:
            flow["waiting_since"] = cell["slot"]
        before_bits = memory.ues[ue]["queue_bits"]
        _set_bits(memory, ue, flow, bits, before_slot)
        _note_growth(memory.ues[ue], before_bits, cell["slot"])
