"""How much each UE counts in this slot.

Its weight is that of its policy, times factors for its flows' guarantees and deadlines, for its
slice, and for a transfer that is nearly done.
"""

import math

from dca_scheduler.cell import deadlines, flow_rates, slices
from dca_scheduler.cell.harq import NO_PROCESS
from dca_scheduler.cell.outlook import is_unreachable, largest_packet_bits, lone_rate
from dca_scheduler.cell.retransmissions import waited_s
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Ints, inner_loop

# Tuning choices.
_HEAD_START = 1.25  # the most by which a newcomer outranks the others
_SHORT_S, _MOST_FAVOUR = 0.025, 4.0  # a transfer that needs less is favoured in proportion
_LONGEST_SILENCE_S = 0.012  # after which a UE is favoured as much as any
_DOUBLING_WAIT_S = 0.002  # for the weight of a retransmission
_DEADLINE_URGENCY = 16.0  # of one whose deadline is near


@inner_loop
def _has_bulk_queued(memory: Memory, ue: int) -> bool:
    queue_bits = memory.ues[ue]["queue_bits"]
    return bool(queue_bits > 0 and queue_bits > largest_packet_bits(memory, ue))


@inner_loop
def note_bulk(memory: Memory) -> None:
    for ue in range(len(memory.ues)):
        if _has_bulk_queued(memory, ue):
            memory.ues[ue]["bulk_slot"] = memory.cell[0]["slot"]


@inner_loop
def welcome_newcomers(memory: Memory) -> None:
    """A UE that has had no data has been served little, and would silence the others until it had
    caught up. So it is taken to have had nearly the same share as those with bulk data."""
    newcomers, log_shares, others = 0, 0.0, 0
    for state in memory.ues:
        newcomers += state["is_newcomer"]
    for ue in range(len(memory.ues) if newcomers else 0):
        state = memory.ues[ue]
        if _has_bulk_queued(memory, ue) and not state["is_newcomer"]:
            log_shares += math.log(state["served_rate"] / lone_rate(memory, ue))
            others += 1
    share = math.exp(log_shares / others) if others else 1 / max(newcomers, 1)
    for ue in range(len(memory.ues)):
        state = memory.ues[ue]
        if state["is_newcomer"]:
            least_rate = share * lone_rate(memory, ue) / _HEAD_START
            state["served_rate"], state["is_newcomer"] = max(state["served_rate"], least_rate), 0


@inner_loop
def slots_to_finish(memory: Memory, ue: int) -> float:
    """Return how long the UE's transfer needs alone. Infinite: it is no transfer of a known size,
    since its buffer keeps being filled, or the policy favours none."""
    state = memory.ues[ue]
    if not memory.cell[0]["favours_transfers"] or state["refilled_bits"] > state["first_bits"] / 2:
        return math.inf
    return float(state["queue_bits"] / lone_rate(memory, ue))


@inner_loop
def _favour(memory: Memory, ue: int) -> float:
    favour = _SHORT_S / (memory.cell[0]["slot_s"] * max(slots_to_finish(memory, ue), 1.0))
    return float(min(max(favour, 1.0), _MOST_FAVOUR))


@inner_loop
def _need(
    memory: Memory, ue: int, lowest_rate: float, longest_bits: float, top_favour: float
) -> float:
    """Short transfers that follow one another must not silence a long one."""
    cell, state = memory.cell[0], memory.ues[ue]
    if cell["by_plugin"]:
        return float(state["priority"])
    if not cell["by_served_rate"]:
        return float((max(state["queue_bits"], 1.0) / longest_bits) ** cell["theta"])
    is_silenced = (cell["slot"] - state["silent_since"]) * cell["slot_s"] > _LONGEST_SILENCE_S
    favour = top_favour if is_silenced else _favour(memory, ue)
    return float(lowest_rate / state["served_rate"] * favour)


@inner_loop
def _flow_weights(memory: Memory, ue: int, need: float) -> tuple[float, float, float]:
    """Return the UE's weight, as `request.weights` has it; its highest flow's own weight; and that
    with its guarantee's factor, which is 0 if it is owed nothing."""
    cell, state = memory.cell[0], memory.ues[ue]
    weight = plain = guaranteed = 0.0
    for place, flow in enumerate(memory.flows[ue, : state["flows"]]):
        if flow["bits"] > 0 or state["queue_bits"] == 0:
            waited_slots = (cell["slot"] - flow["waiting_since"]) * (flow["bits"] > 0)
            lateness = waited_slots / cell["delay_target_slots"]
            boost = flow_rates.guarantee_boost(memory, ue, place)
            weight = max(weight, flow["weight"] * boost * (need + lateness * lateness))
            plain = max(plain, flow["weight"])
            guaranteed = max(guaranteed, flow["weight"] * boost * (boost > 1))
    return weight, plain, guaranteed


@inner_loop
def weigh(memory: Memory, rows: Ints) -> None:
    lowest_rate, longest_bits, top_favour = math.inf, 1.0, 1.0
    for ue in rows:
        lowest_rate = min(lowest_rate, memory.ues[ue]["served_rate"])
        longest_bits = max(longest_bits, memory.ues[ue]["queue_bits"])
        top_favour = max(top_favour, _favour(memory, ue))
    guaranteed_weight = best_effort_weight = 0.0
    for ue in rows:
        state, rate = memory.ues[ue], lone_rate(memory, ue)
        need = _need(memory, ue, lowest_rate, longest_bits, top_favour)
        weight, plain, guaranteed = _flow_weights(memory, ue, need)
        haste = deadlines.assess(memory, ue, rate, largest_packet_bits(memory, ue))
        if is_unreachable(memory, ue):
            haste, state["due_bits"] = 1.0, 0.0
        state["weight"] = weight * haste * slices.boost(memory, ue)
        state["is_owed"] = guaranteed > 0
        guaranteed_weight += guaranteed
        best_effort_weight += plain * (guaranteed == 0 and _has_bulk_queued(memory, ue))
    if guaranteed_weight and best_effort_weight:
        boost = flow_rates.best_effort_boost(guaranteed_weight, best_effort_weight)
        for ue in rows:
            memory.ues[ue]["weight"] *= 1.0 if memory.ues[ue]["is_owed"] else boost


@inner_loop
def has_pressing_block(memory: Memory, ue: int) -> bool:
    """Whether the TB that the UE would be sent again has data whose deadline is near."""
    process = memory.ues[ue]["failed_process"]
    if process == NO_PROCESS or is_unreachable(memory, ue):
        return False
    return deadlines.is_near(memory, memory.blocks[ue, process]["deadline"])


@inner_loop
def urgency(memory: Memory, ue: int) -> float:
    """A failed TB holds up all of its UE's later ones, so it counts for more as it waits."""
    state = memory.ues[ue]
    if state["failed_process"] == NO_PROCESS:
        return 1.0
    doublings = waited_s(memory, memory.blocks[ue, state["failed_process"]]) / _DOUBLING_WAIT_S
    is_pressing = has_pressing_block(memory, ue) or state["due_bits"] > 0
    return float(2 ** min(doublings, 40.0) * (_DEADLINE_URGENCY if is_pressing else 1.0))
