"""Which UEs are worth a closer look in this slot, and which of them are sent a packet.

Beside bulk data, packets are placed apart from the search: see `slots.packets`.
"""

import math

import numpy as np

from dca_scheduler.cell.harq import NO_PROCESS
from dca_scheduler.cell.outlook import (
    best_freshness,
    largest_packet_bits,
    paired_efficiency,
    reported_efficiency,
)
from dca_scheduler.cell.priorities import has_pressing_block, urgency
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.slots.candidates import MOST_LAYERS
from dca_scheduler.slots.grid import Grid, data_res
from dca_scheduler.slots.policies import BY_REPORT, IN_TURN
from dca_scheduler.slots.reasons import WAITING

# Tuning choices.
_SHORTLIST, _MOST_PACKETS = 16, 24
CROWD = 12  # more bulk candidates than this come in the order of their promise
_LONE_SHARE = 1 / 6  # of a UE's rate alone, in its promise
_BULK_GRANTS = 1 / 4  # of the slot's, that packets leave
_DUE_BOOST = 2.0  # for a due packet that may go in its UE's bulk grant
_SQUEEZED_BOOST = 32.0  # for one that has no place of its own


@inner_loop
def has_bulk(memory: Memory, ue: int) -> bool:
    """Whether the UE's next TB, new or failed, is more than a packet."""
    state = memory.ues[ue]
    bits = state["sendable_bits"]
    if state["failed_process"] != NO_PROCESS:
        bits = max(bits, memory.blocks[ue, state["failed_process"]]["tbs_bits"])
    return bool(bits > largest_packet_bits(memory, ue))


@inner_loop
def is_due(memory: Memory, ue: int) -> bool:
    return bool(memory.ues[ue]["due_bits"] > 0 or has_pressing_block(memory, ue))


@inner_loop
def _packet_bits(memory: Memory, ue: int) -> float:
    """Return the size of the packet that the UE could be sent; 0 for none."""
    state = memory.ues[ue]
    if has_bulk(memory, ue) and not is_due(memory, ue):
        return 0.0
    if state["failed_process"] == NO_PROCESS:
        return float(state["due_bits"] if has_bulk(memory, ue) else state["sendable_bits"])
    tbs_bits = memory.blocks[ue, state["failed_process"]]["tbs_bits"]
    return float(tbs_bits if tbs_bits <= 2 * largest_packet_bits(memory, ue) else 0)


@inner_loop
def _packet_order(memory: Memory, ue: int) -> float:
    """Due packets come first, the nearest deadline first. The others follow by weight."""
    state = memory.ues[ue]
    if not is_due(memory, ue):
        return float(-1 / (1e-100 + state["weight"] * urgency(memory, ue)))
    deadline = state["deadline"]
    if state["failed_process"] != NO_PROCESS:
        deadline = min(deadline, memory.blocks[ue, state["failed_process"]]["deadline"])
    return float(1 / max(deadline - memory.cell[0]["slot"], 0.5))


@inner_loop
def _foremost(memory: Memory, grid: Grid, rows: Ints) -> tuple[int, int]:
    """Return the UE whose bulk data counts most, and how many have any."""
    foremost, best, count = -1, -1.0, 0
    for ue in rows:
        if has_bulk(memory, ue):
            merit = memory.ues[ue]["weight"] * reported_efficiency(memory, ue, grid.max_layers)
            count += 1
            if merit > best:
                foremost, best = ue, merit
    return foremost, count


@kernel
def _choose_packets(memory: Memory, grid: Grid, rows: Ints) -> Ints:
    """Set `packet_bits`, and return the UEs that are not left waiting, packets first."""
    foremost, bulk_ues = _foremost(memory, grid, rows)
    keys, count = np.empty(len(rows)), 0
    for ue in rows:
        state = memory.ues[ue]
        if bulk_ues and state["may_wait"] and state["failed_process"] == NO_PROCESS:
            state["reason"] = WAITING
            continue
        # The foremost UE is all but sure of a bulk grant, which will hold its packet too.
        state["packet_bits"] = _packet_bits(memory, ue) if bulk_ues and ue != foremost else 0.0
        keys[count] = _packet_order(memory, ue) if state["packet_bits"] else -math.inf
        rows[count] = ue
        count += 1
    ordered = falling_order(keys[:count])
    most = grid.max_grants - min(bulk_ues, math.ceil(_BULK_GRANTS * grid.max_grants))
    for place in range(count):
        ue = ordered[place] = rows[ordered[place]]
        state = memory.ues[ue]
        state["packet_bits"] *= place < min(most, _MOST_PACKETS)
        if is_due(memory, ue):
            is_squeezed = not (
                state["packet_bits"] or (ue == foremost and state["missed_slots"] == 0)
            )
            state["weight"] *= _SQUEEZED_BOOST if is_squeezed else _DUE_BOOST
        state["missed_slots"] = (state["missed_slots"] + 1) * is_due(memory, ue)
    return ordered


@inner_loop
def _promise(memory: Memory, grid: Grid, ue: int) -> float:
    """Return the weighted bits per RE that the UE may earn."""
    cell, state = memory.cell[0], memory.ues[ue]
    if state["failed_process"] != NO_PROCESS:
        return 1e200 * urgency(memory, ue)
    efficiency = reported_efficiency(memory, ue, grid.max_layers)
    if cell["grouping"] != BY_REPORT and min(grid.max_ues, grid.max_layers) > 1:
        age_slots = float(cell["slot"] - memory.tracks[ue]["srs_slot"])
        paired = paired_efficiency(memory, ue, best_freshness(memory, ue), age_slots)
        efficiency = _LONE_SHARE * efficiency + paired
    most_efficiency = state["sendable_bits"] / data_res(grid, 0, grid.subband_prbs)
    return float(state["weight"] * min(efficiency, most_efficiency))


@kernel
def shortlist(memory: Memory, grid: Grid, rows: Ints) -> Ints:
    """Return the packets, in their order. Of a crowd, only retransmissions and the UEs that promise
    most follow them."""
    cell, keys, packets = memory.cell[0], np.empty(len(rows)), 0
    if cell["grouping"] == IN_TURN:
        for place, ue in enumerate(rows):
            keys[place] = memory.ues[ue]["granted_slot"]
        place = int(np.argmin(keys))
        return rows[place : place + 1]
    rows = _choose_packets(memory, grid, rows)
    for ue in rows:
        packets += memory.ues[ue]["packet_bits"] > 0
    room = min(packets + max(_SHORTLIST, grid.max_grants), MOST_LAYERS // MOST_RANK)
    if len(rows) <= packets + CROWD:
        return rows
    for place, ue in enumerate(rows):
        keys[place] = math.inf if place < packets else _promise(memory, grid, ue)
    best = falling_order(keys[: len(rows)])[:room]
    for place in range(len(best)):
        best[place] = rows[best[place]]
    return best
