"""What each UE could be sent in this slot, or else why it cannot be sent anything."""

import numpy as np

from dca_scheduler.cell import flow_rates, slices
from dca_scheduler.cell.candidates import has_own_beams
from dca_scheduler.cell.harq import FAILED, NO_PROCESS, free_process
from dca_scheduler.cell.outlook import is_unreachable
from dca_scheduler.cell.retransmissions import most_pressing
from dca_scheduler.cell.tables import NO_SLICE, Memory
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.policies import IN_TURN
from dca_scheduler.slots.reasons import (
    CAPPED,
    NO_DATA,
    NO_FIT,
    NO_FREE_PROCESS,
    NO_GRANT_LEFT,
    NO_PDSCH,
    NO_PRBS,
    NO_PRIORITY,
    NOT_ITS_TURN,
    OUTRANKED,
    SLICE_FULL,
    TOO_WEAK,
    UNAVAILABLE,
    UNPAIRABLE,
    UNREACHABLE,
)

_PROBE_INTERVAL_S = 0.05


@inner_loop
def _failed_blocks(memory: Memory, ue: int) -> int:
    count = 0
    for process in range(memory.blocks.shape[1] if memory.ues[ue]["blocks"] else 0):
        count += memory.blocks[ue, process]["state"] == FAILED
    return count


@inner_loop
def _longest_run(runs: Ints, end_prb: int) -> int:
    prbs = 0
    for run in range(len(runs)):
        prbs = max(prbs, min(runs[run, 1], end_prb - runs[run, 0]))
    return prbs


@inner_loop
def _new_data_standing(memory: Memory, ue: int) -> int:
    cell, state = memory.cell[0], memory.ues[ue]
    if state["queue_bits"] == 0:
        return NO_FIT
    if state["priority"] == 0:
        return NO_PRIORITY
    is_early = (cell["slot"] - state["granted_slot"]) * cell["slot_s"] < _PROBE_INTERVAL_S
    if is_unreachable(memory, ue) and (state["blocks"] or is_early):
        return UNREACHABLE
    state["sendable_bits"] = flow_rates.sendable_bits(memory, ue)
    if state["sendable_bits"] == 0:
        return CAPPED
    state["free_process"] = free_process(memory, ue)
    return NO_FREE_PROCESS if state["free_process"] == NO_PROCESS else OUTRANKED


@inner_loop
def _standing(memory: Memory, grid: Grid, ue: int, runs: Ints) -> int:
    """Return why the UE cannot be sent anything, or else `OUTRANKED`."""
    state, failed_blocks = memory.ues[ue], _failed_blocks(memory, ue)
    state["failed_process"] = state["free_process"] = NO_PROCESS
    state["weight"] = state["sendable_bits"] = state["packet_bits"] = 0.0
    if state["queue_bits"] == 0 and not failed_blocks:
        return NO_DATA
    if grid.max_layers == 0:
        return NO_PDSCH
    if state["unavailable_slot"] == memory.cell[0]["slot"]:
        return UNAVAILABLE
    state["free_prbs"] = _longest_run(runs, state["end_prb"])
    if state["free_prbs"] == 0:
        return NO_PRBS
    if slices.is_full(memory, ue):
        return SLICE_FULL
    if failed_blocks:
        state["failed_process"] = most_pressing(memory, grid, ue, state["free_prbs"])
    reason = _new_data_standing(memory, ue)
    state["sendable_bits"] *= reason == OUTRANKED
    return OUTRANKED if state["failed_process"] != NO_PROCESS else reason


@kernel
def eligible_ues(memory: Memory, grid: Grid, runs: Ints) -> Ints:
    rows, count = np.empty(len(memory.ues), np.int64), 0
    for ue in range(len(memory.ues)):
        state = memory.ues[ue]
        state["reason"] = _standing(memory, grid, ue, runs)
        if state["reason"] == OUTRANKED:
            state["reason"] = NOT_ITS_TURN if memory.cell[0]["grouping"] == IN_TURN else OUTRANKED
            rows[count] = ue
            count += 1
            if state["slice"] != NO_SLICE:
                memory.slices[state["slice"]]["has_data"] = 1
    return rows[:count]


@inner_loop
def note_losers(memory: Memory, grid: Grid, grants: int, has_free_prbs: bool) -> None:
    """After the grants are made, say what beyond its priority has kept an eligible UE out."""
    may_pair = min(grid.max_ues, grid.max_layers) > 1
    for ue in range(len(memory.ues)):
        state = memory.ues[ue]
        if state["reason"] != OUTRANKED:
            continue
        if grants == grid.max_grants and (may_pair or has_free_prbs):
            state["reason"] = NO_GRANT_LEFT
        elif flow_rates.is_out_of_reach(memory, ue):
            state["reason"] = TOO_WEAK
        elif may_pair and not has_own_beams(memory, ue):
            state["reason"] = UNPAIRABLE


@inner_loop
def count_reasons(memory: Memory, max_grants: int) -> None:
    """For a slot that has the symbols for a PDSCH."""
    for state in memory.ues:
        if max_grants == 0 and state["reason"] == NO_PDSCH:
            state["reason"] = NO_GRANT_LEFT
        state["reason_slots"][state["reason"]] += 1
