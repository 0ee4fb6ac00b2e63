"""Guaranteed and maximum rates.

A guarantee keeps a deficit: the time by which its flow is behind. The flow's weight doubles with
each few milliseconds of it. Where guarantees cannot all be met, the deficits grow together, and
the same time is forgiven to each: so they fall short in proportion.
"""

from dca_scheduler.cell import slices
from dca_scheduler.cell.outlook import is_unreachable, lone_rate, reported_efficiency
from dca_scheduler.cell.tables import UNMET_BITS, Memory
from dca_scheduler.kernels.jit import Record, inner_loop

# Tuning choices.
_DOUBLING_S, _MOST_DEFICIT_S, _MOST_CREDIT_S = 0.004, 0.04, 0.005
_AIM = 1.02  # of a guarantee, to make up for the deficit that stands
_BEST_EFFORT_SHARE = 0.05  # of all weight, at the least
_LEAST_EFFICIENCY = 0.3  # under it, about MCS 0's, a guarantee would take the cell for nothing
_BURST_S = 0.01  # of a maximum rate, that may be saved up
FIRST_BURST_S = 0.002  # and that is worth a grant


@inner_loop
def charge(memory: Memory, flow: Record, bits: float) -> None:
    flow["allowance_bits"] -= bits
    if flow["guaranteed_rate"]:
        most_credit = _MOST_CREDIT_S / memory.cell[0]["slot_s"]
        flow["deficit_slots"] = max(
            flow["deficit_slots"] - bits / flow["guaranteed_rate"], -most_credit
        )


@inner_loop
def is_out_of_reach(memory: Memory, ue: int) -> bool:
    efficiency = reported_efficiency(memory, ue, memory.eigenbeams.shape[1])
    return is_unreachable(memory, ue) or efficiency < _LEAST_EFFICIENCY


@inner_loop
def _is_behind_bulk(memory: Memory, ue: int, place: int) -> bool:
    """The host fills a grant in the flows' order, so more weight would go to the earlier flow."""
    ahead_bits = 0.0
    for flow in memory.flows[ue, :place]:
        ahead_bits += flow["bits"]
    return ahead_bits > 0 and ahead_bits > lone_rate(memory, ue)


@inner_loop
def _has_own_limit(memory: Memory, ue: int, place: int) -> bool:
    """Whether the flow would fall short even if the other guarantees made room."""
    is_narrow = memory.ues[ue]["end_prb"] < memory.cell[0]["prbs"]
    return bool(is_narrow or slices.is_held_back(memory, ue) or _is_behind_bulk(memory, ue, place))


@inner_loop
def _forgive(memory: Memory, flow: Record, slots: float) -> None:
    flow["deficit_slots"] -= slots
    memory.cell[0]["tally"][UNMET_BITS] += slots * flow["guaranteed_rate"] / _AIM


@inner_loop
def _accrue(memory: Memory, ue: int, place: int, slots: int) -> None:
    flow, slot_s = memory.flows[ue, place], memory.cell[0]["slot_s"]
    if slots:  # 0 times an infinite rate is no number
        burst_bits = flow["max_rate"] * _BURST_S / slot_s
        flow["allowance_bits"] = min(flow["allowance_bits"] + slots * flow["max_rate"], burst_bits)
    if not flow["guaranteed_rate"]:
        return
    if flow["bits"] == 0:
        flow["deficit_slots"] = max(flow["deficit_slots"] - slots, min(flow["deficit_slots"], 0.0))
        return
    if memory.ues[ue]["may_wait"]:  # by our choice, and within its budget
        return
    most_slots = _MOST_DEFICIT_S / slot_s
    flow["deficit_slots"] += _AIM * min(slots, most_slots)
    if flow["deficit_slots"] > 0 and is_out_of_reach(memory, ue):
        _forgive(memory, flow, flow["deficit_slots"])
    elif flow["deficit_slots"] > most_slots and _has_own_limit(memory, ue, place):
        _forgive(memory, flow, flow["deficit_slots"] - most_slots)


@inner_loop
def let_time_pass(memory: Memory, slots: int) -> None:
    cell, worst_slots = memory.cell[0], 0.0
    for ue in range(len(memory.ues)):
        for place in range(memory.ues[ue]["flows"]):
            _accrue(memory, ue, place, slots)
            worst_slots = max(worst_slots, memory.flows[ue, place]["deficit_slots"])
    excess_slots = worst_slots - _MOST_DEFICIT_S / cell["slot_s"]
    for ue in range(len(memory.ues) if excess_slots > 0 else 0):
        for flow in memory.flows[ue, : memory.ues[ue]["flows"]]:
            if flow["deficit_slots"] > 0:
                _forgive(memory, flow, min(excess_slots, flow["deficit_slots"]))


@inner_loop
def guarantee_boost(memory: Memory, ue: int, place: int) -> float:
    flow = memory.flows[ue, place]
    if flow["deficit_slots"] <= 0 or _is_behind_bulk(memory, ue, place):
        return 1.0
    return float(2 ** (flow["deficit_slots"] * memory.cell[0]["slot_s"] / _DOUBLING_S))


@inner_loop
def best_effort_boost(guaranteed_weight: float, best_effort_weight: float) -> float:
    """Return the factor that keeps best effort its small share. The weights are sums over UEs."""
    return max(_BEST_EFFORT_SHARE * guaranteed_weight / max(best_effort_weight, 1e-300), 1.0)


@inner_loop
def sendable_bits(memory: Memory, ue: int) -> float:
    """The host fills a grant in the flows' order, so a flow at its maximum holds up later ones."""
    total_bits = 0.0
    for flow in memory.flows[ue, : memory.ues[ue]["flows"]]:
        if flow["bits"] > max(flow["allowance_bits"], 0.0):
            least_bits = flow["max_rate"] * FIRST_BURST_S / memory.cell[0]["slot_s"]
            return float(
                total_bits + flow["allowance_bits"] * (flow["allowance_bits"] >= 0.99 * least_bits)
            )
        total_bits += flow["bits"]
    return total_bits
