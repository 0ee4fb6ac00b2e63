"""Who can be sent to in this slot, how much each counts, and who is worth a closer look."""

import math

import numpy as np

from dca_scheduler.cell.harq import FAILED, NO_PROCESS, free_process
from dca_scheduler.cell.outlook import best_freshness, paired_efficiency, reported_efficiency
from dca_scheduler.cell.retransmissions import oldest_that_fits, waited_s
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.slots.candidates import MOST_LAYERS
from dca_scheduler.slots.grid import Grid, data_res
from dca_scheduler.slots.policies import BY_REPORT, IN_TURN, whose_turn

REASONS = (
    "served",
    "no data",
    "no PDSCH in this slot",
    "unavailable",
    "no free HARQ process",
    "its retransmission does not fit this slot",
    "outranked",
)
SERVED, NO_DATA, NO_PDSCH, UNAVAILABLE, NO_FREE_PROCESS, NO_FIT, OUTRANKED = range(len(REASONS))
# Tuning choices.
_SHORTLIST = 24
_PAUSE_S = 0.005  # after which a UE that has data again is a newcomer
_HEAD_START = 1.25  # the most by which a newcomer outranks the others
_DOUBLING_WAIT_S = 0.002  # for the weight of a retransmission
_LONE_SHARE = 1 / 6  # of a UE's rate alone, in its promise


@inner_loop
def _failed_blocks(memory: Memory, ue: int) -> int:
    count = 0
    for process in range(memory.blocks.shape[1] if memory.ues[ue]["blocks"] else 0):
        count += memory.blocks[ue, process]["state"] == FAILED
    return count


@inner_loop
def _standing(memory: Memory, grid: Grid, ue: int, prbs: int) -> int:
    """Find what the UE could be sent. Return why it cannot be, or else `OUTRANKED`."""
    state, failed_blocks = memory.ues[ue], _failed_blocks(memory, ue)
    state["failed_process"] = state["free_process"] = NO_PROCESS
    if state["queue_bits"] == 0 and not failed_blocks:
        return NO_DATA
    if prbs == 0:
        return NO_PDSCH
    if state["unavailable_slot"] == memory.cell[0]["slot"]:
        return UNAVAILABLE
    if failed_blocks:
        state["failed_process"] = oldest_that_fits(memory, grid, ue, prbs)
    if state["queue_bits"] > 0:
        state["free_process"] = free_process(memory, ue)
    if state["failed_process"] != NO_PROCESS or state["free_process"] != NO_PROCESS:
        return OUTRANKED
    return NO_FREE_PROCESS if state["queue_bits"] > 0 else NO_FIT


@inner_loop
def _is_newcomer(memory: Memory, ue: int) -> bool:
    cell, state = memory.cell[0], memory.ues[ue]
    pause_s = (cell["slot"] - state["backlogged_slot"]) * cell["slot_s"]
    return bool(state["queue_bits"] > 0 and pause_s > _PAUSE_S)


@inner_loop
def _lone_rate(memory: Memory, ue: int) -> float:
    """Return about the bits per slot that the UE would get with the cell to itself."""
    res = 12 * 10 * memory.cell[0]["prbs"]
    return float(res * max(reported_efficiency(memory, ue, memory.eigenbeams.shape[1]), 0.1))


@inner_loop
def _welcome_newcomers(memory: Memory) -> None:
    """A UE that has had no data has been served little, and would silence the others until it had
    caught up. So it is taken to have had nearly the same share as they."""
    newcomers = 0
    for ue in range(len(memory.ues)):
        newcomers += _is_newcomer(memory, ue)
    if newcomers:
        log_shares, others = 0.0, 0
        for ue in range(len(memory.ues)):
            if memory.ues[ue]["queue_bits"] > 0 and not _is_newcomer(memory, ue):
                log_shares += math.log(memory.ues[ue]["served_rate"] / _lone_rate(memory, ue))
                others += 1
        share = math.exp(log_shares / others) if others else 1 / newcomers
        for ue in range(len(memory.ues)):
            if _is_newcomer(memory, ue):
                least_rate = share * _lone_rate(memory, ue) / _HEAD_START
                memory.ues[ue]["served_rate"] = max(memory.ues[ue]["served_rate"], least_rate)
    for state in memory.ues:
        if state["queue_bits"] > 0:
            state["backlogged_slot"] = memory.cell[0]["slot"]


@inner_loop
def _weight(memory: Memory, ue: int, lowest_rate: float, longest_bits: float) -> float:
    """As `request.weights` has it: the flow's weight × (need + lateness²)."""
    cell, state = memory.cell[0], memory.ues[ue]
    need = lowest_rate / state["served_rate"]
    if not cell["by_served_rate"]:
        need = (max(state["queue_bits"], 1.0) / longest_bits) ** cell["theta"]
    weight = 0.0
    for flow in memory.flows[ue, : state["flows"]]:
        if flow["bits"] > 0 or state["queue_bits"] == 0:
            waited_slots = (cell["slot"] - flow["waiting_since"]) * (flow["bits"] > 0)
            lateness = waited_slots / cell["delay_target_slots"]
            weight = max(weight, flow["weight"] * (need + lateness * lateness))
    return weight


@kernel
def weigh(memory: Memory, grid: Grid, prbs: int) -> Ints:
    """Return the UEs that could be sent to, where the longest run of free PRBs has `prbs`."""
    _welcome_newcomers(memory)
    rows, count = np.empty(len(memory.ues), np.int64), 0
    lowest_rate, longest_bits = math.inf, 1.0
    for ue in range(len(memory.ues)):
        state = memory.ues[ue]
        state["reason"], state["weight"] = _standing(memory, grid, ue, prbs), 0.0
        if state["reason"] == OUTRANKED:
            lowest_rate = min(lowest_rate, state["served_rate"])
            longest_bits = max(longest_bits, state["queue_bits"])
            rows[count] = ue
            count += 1
    for ue in rows[:count]:
        memory.ues[ue]["weight"] = _weight(memory, ue, lowest_rate, longest_bits)
    return rows[:count]


@inner_loop
def urgency(memory: Memory, ue: int) -> float:
    """A failed TB holds up all of its UE's later ones, so it counts for more as it waits."""
    process = memory.ues[ue]["failed_process"]
    if process == NO_PROCESS:
        return 1.0
    return float(2 ** min(waited_s(memory, memory.blocks[ue, process]) / _DOUBLING_WAIT_S, 40.0))


@inner_loop
def _promise(memory: Memory, grid: Grid, ue: int, prbs: int) -> float:
    """Return the weighted bits per RE that the UE may earn."""
    cell, state = memory.cell[0], memory.ues[ue]
    if state["failed_process"] != NO_PROCESS:
        return 1e200 * urgency(memory, ue)
    efficiency = reported_efficiency(memory, ue, grid.max_layers)
    if cell["grouping"] != BY_REPORT and min(grid.max_ues, grid.max_layers) > 1:
        age_slots = float(cell["slot"] - memory.tracks[ue]["srs_slot"])
        paired = paired_efficiency(memory, ue, best_freshness(memory, ue), age_slots)
        efficiency = _LONE_SHARE * efficiency + paired
    most_efficiency = state["queue_bits"] / data_res(grid, 0, min(grid.subband_prbs, prbs))
    return float(state["weight"] * min(efficiency, most_efficiency))


@kernel
def shortlist(memory: Memory, grid: Grid, rows: Ints, prbs: int) -> Ints:
    """Of a crowd, keep the retransmissions and the UEs that promise most."""
    cell, keys = memory.cell[0], np.empty(len(rows))
    room = min(max(_SHORTLIST, grid.max_grants), MOST_LAYERS // MOST_RANK)
    if cell["grouping"] == IN_TURN:
        for place, ue in enumerate(rows):
            keys[place] = memory.ues[ue]["id"]
        place = whose_turn(keys, cell["slot"])
        return rows[place : place + 1]
    if len(rows) <= room:
        return rows
    for place, ue in enumerate(rows):
        keys[place] = _promise(memory, grid, ue, prbs)
    best = falling_order(keys)[:room]
    for place in range(room):
        best[place] = rows[best[place]]
    return best
