"""Slices' least and greatest shares of the PRBs.

Each slice keeps two accounts, in slots of the whole band: how far it is behind its least share, and
how far ahead of its greatest. Its UEs' weights double with the first and halve with the second.
"""

from dca_scheduler.cell.tables import NO_SLICE, Memory
from dca_scheduler.kernels.jit import Table, inner_loop
from dca_scheduler.slots.grid import Grid, subbands_in

_MEAN_S = 1.0  # of slots with room, for the metrics
# Tuning choices.
_DOUBLING, _MOST_BEHIND, _MOST_CREDIT = 1.5, 24.0, 1.0
_MOST_AHEAD = 4.5  # under 3% of 100 ms. Past it the slice is sent nothing


@inner_loop
def is_full(memory: Memory, ue: int) -> bool:
    place = memory.ues[ue]["slice"]
    if place == NO_SLICE:
        return False
    account = memory.slices[place]
    return bool(account["ahead"] > _MOST_AHEAD or account["max_share"] == 0)


@inner_loop
def is_held_back(memory: Memory, ue: int) -> bool:
    place = memory.ues[ue]["slice"]
    return bool(place != NO_SLICE and (memory.slices[place]["ahead"] > 0 or is_full(memory, ue)))


@inner_loop
def boost(memory: Memory, ue: int) -> float:
    place = memory.ues[ue]["slice"]
    if place == NO_SLICE:
        return 1.0
    account = memory.slices[place]
    return float(2 ** ((max(account["behind"], 0.0) - max(account["ahead"], 0.0)) / _DOUBLING))


@inner_loop
def _add_shares(memory: Memory, grid: Grid, beams: Table, subband: int, free_prbs: int) -> None:
    """A PRB that several UEs share counts for each by its part of the power."""
    prbs, total_power = min(grid.subband_prbs, grid.prbs - subband * grid.subband_prbs), 0.0
    for beam in beams:
        is_on = 0 <= subband - beam["first_subband"] < beam["subbands"]
        total_power += is_on * beam["layers"] * beam["power"]
    for beam in beams:
        place = memory.ues[beam["ue"]]["slice"]
        if place != NO_SLICE and 0 <= subband - beam["first_subband"] < beam["subbands"]:
            part = beam["layers"] * beam["power"] / total_power
            memory.slices[place]["share"] += part * prbs / free_prbs


@inner_loop
def charge(memory: Memory, grid: Grid, beams: Table, free_prbs: int) -> None:
    for subband in range(subbands_in(grid, grid.prbs) if len(memory.slices) else 0):
        _add_shares(memory, grid, beams, subband, free_prbs)


@inner_loop
def end_slot(memory: Memory) -> None:
    """For a slot that had room for data. A slice with nothing to send is owed nothing."""
    for account in memory.slices:
        owed = account["min_share"] if account["has_data"] else -1.0
        behind = account["behind"] + owed - account["share"]
        account["behind"] = min(max(behind, -_MOST_CREDIT), _MOST_BEHIND)
        ahead = account["ahead"] + account["share"] - account["max_share"]
        account["ahead"] = max(ahead, -_MOST_CREDIT) if account["max_share"] < 1 else 0.0
        account["slots"] += 1
        newest = max(1 / account["slots"], memory.cell[0]["slot_s"] / _MEAN_S)
        account["mean_share"] += newest * (account["share"] - account["mean_share"])
        account["share"], account["has_data"] = 0.0, 0
