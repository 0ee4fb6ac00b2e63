"""Delay budgets.

Data falls due when just two retransmissions still fit in its budget. Until then a small packet
waits for others of its flow, so that they share a grant.
"""

import math

from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Record, inner_loop

USUAL_ROUND_TRIP_S = 0.005  # from a grant to its feedback, until that has been measured
# Tuning choices.
_SMOOTHING = 0.05
_SPARE_S = 0.003  # for uplink slots, and for a slot that is full
_LONGEST_WAIT_S = 0.045
_HOPELESS = 2.0  # budgets, of waiting or of sending, past which a flow is no more than best effort
_MOST_BOOST = 64.0


@inner_loop
def note_round_trip(memory: Memory, slots: int) -> None:
    cell = memory.cell[0]
    slots = min(slots, cell["feedback_timeout_slots"])
    cell["round_trip_slots"] += _SMOOTHING * (slots - cell["round_trip_slots"])


@inner_loop
def deadline_of(flow: Record) -> float:
    """Return the slot by which the flow's oldest data should have been sent; infinite for none."""
    return float(flow["waiting_since"] + flow["budget_slots"] - 1)


@inner_loop
def is_near(memory: Memory, deadline: float) -> bool:
    cell = memory.cell[0]
    return bool(deadline - cell["slot"] <= 2 * cell["round_trip_slots"] + _SPARE_S / cell["slot_s"])


@inner_loop
def is_tight(memory: Memory, deadline: float) -> bool:
    """Whether a second retransmission would come too late."""
    return bool(deadline - memory.cell[0]["slot"] < 2 * memory.cell[0]["round_trip_slots"])


@inner_loop
def _is_due(memory: Memory, flow: Record) -> bool:
    waited_s = (memory.cell[0]["slot"] - flow["waiting_since"]) * memory.cell[0]["slot_s"]
    return is_near(memory, deadline_of(flow)) or waited_s >= _LONGEST_WAIT_S


@inner_loop
def _haste(memory: Memory, flow: Record, sending_slots: float) -> float:
    """Return the factor on the weight of a flow that needs so many slots alone."""
    cell = memory.cell[0]
    longest_slots = _HOPELESS * flow["budget_slots"]
    if max(sending_slots, cell["slot"] - flow["waiting_since"]) > longest_slots:
        return 1.0
    left_slots = max(deadline_of(flow) - cell["slot"] - cell["round_trip_slots"], 1.0)
    return float(1 + _MOST_BOOST * min(2 * sending_slots / left_slots, 1.0) ** 2)


@inner_loop
def assess(memory: Memory, ue: int, lone_rate: float, packet_bits: float) -> float:
    """Find the UE's due packets, of up to `packet_bits`, and return the factor on its weight.

    Earlier flows go into a grant first, so their bits count towards each later flow's.
    """
    state, boost, bits = memory.ues[ue], 1.0, 0.0
    state["due_bits"], state["deadline"], state["may_wait"] = 0.0, math.inf, 1
    for flow in memory.flows[ue, : state["flows"]]:
        bits += flow["bits"]
        has_budget = flow["budget_slots"] < math.inf
        is_tail = state["bulk_slot"] >= flow["waiting_since"]  # of a transfer, and no packet
        is_packet = bits <= min(packet_bits, state["sendable_bits"]) and not is_tail
        state["may_wait"] &= flow["bits"] == 0 or (has_budget and is_packet)
        if flow["bits"] > 0 and has_budget and bits <= state["sendable_bits"]:
            boost = max(boost, _haste(memory, flow, bits / lone_rate))
            if bits <= packet_bits and _is_due(memory, flow):
                state["due_bits"], state["may_wait"] = bits, 0
                state["deadline"] = min(state["deadline"], deadline_of(flow))
    return boost
