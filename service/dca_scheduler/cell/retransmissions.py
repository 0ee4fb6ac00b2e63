"""Which failed TB a UE is sent again, and on what.

Until a UE has sent a NACK it may have missed the grant, and so not know the TB's size. It then
needs an explicit MCS, on PRBs and layers for which that gives the same TBS (TS 38.214, 5.1.3.2).
But it may as well have decoded the TB, and its ACK been lost. So where there is time, the first
retransmission is a cheap one that asks again, and only a NACK brings the rest.
"""

import math

from dca_scheduler.cell.harq import FAILED, NO_PROCESS
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Record, inner_loop
from dca_scheduler.nr.dmrs import free_ports
from dca_scheduler.nr.mcs import EFFICIENCIES
from dca_scheduler.slots.candidates import MISSING_SHARE, Candidates
from dca_scheduler.slots.grid import Grid, subbands_in
from dca_scheduler.slots.groups import lone_layout, shape_of
from dca_scheduler.slots.link_adaptation import MCS_SINR, NO_MCS, Shape, holds, mcs_with_tbs

_NO_DEADLINE_S = 0.1  # by which a TB without one is abandoned
_POWER_STEP, _MOST_SHARE = 5.0, 2.5  # tuning choices; the second is of a TB's information
# Tuning choices, for a TB whose size the UE may not know.
_LEAST_RES_SHARE = 0.7  # of its first transmission's REs
_TOLERANCE = 2.0  # of the SINR that its MCS needs, over that predicted
_SPARE_TRANSMISSIONS = 2  # that must be left after one that only asks again
_MOST_NACK_SHARE = 0.3  # over it, the cell's DTXs are mostly missed grants
_ROOM_TO_MATCH = 1.6  # of the REs that the top MCS needs: few MCSs give just the same TBS
_PATIENCE_S = 0.004  # until it is sent alone, in a shape that suits it


@inner_loop
def waited_s(memory: Memory, block: Record) -> float:
    return float((memory.cell[0]["slot"] - block["failed_slot"]) * memory.cell[0]["slot_s"])


@inner_loop
def _asks_again(memory: Memory, block: Record) -> bool:
    """Whether the next transmission of a TB that has had no answer need not be decodable."""
    spare_transmissions = memory.cell[0]["max_transmissions"] - block["transmissions"] - 1
    has_time = block["deadline"] == math.inf and spare_transmissions >= _SPARE_TRANSMISSIONS
    is_likely = memory.cell[0]["nack_share_after_dtx"] < _MOST_NACK_SHARE
    return bool(has_time and is_likely and block["transmissions"] == 1)


@inner_loop
def missing_bits(memory: Memory, block: Record) -> float:
    """Return the information that the next transmission should bring."""
    if not block["is_size_known"]:
        return float(block["tbs_bits"] * (MISSING_SHARE if _asks_again(memory, block) else 1.0))
    least_share = MISSING_SHARE + memory.cell[0]["resent_share"] * block["transmissions"]
    return float(max(block["missing_bits"], min(least_share, _MOST_SHARE) * block["tbs_bits"]))


@inner_loop
def power_factor(memory: Memory, block: Record) -> float:
    """Where soft combining does little, each further try needs a better SINR than the last."""
    step = 1 + _POWER_STEP * memory.cell[0]["resent_share"]
    return float(step ** min(block["transmissions"] - 1, 2))


@inner_loop
def fewest_res(memory: Memory, ue: int, block: Record) -> float:
    """Return the REs, over all its layers, under which no explicit MCS is looked for."""
    if block["is_size_known"]:
        return 0.0
    res = _LEAST_RES_SHARE * block["layers"] * block["prbs"] * block["res_per_prb"]
    if _asks_again(memory, block):
        top_efficiency = EFFICIENCIES[memory.ues[ue]["mcs_table"], memory.ues[ue]["max_mcs"]]
        res = min(res, _ROOM_TO_MATCH * block["tbs_bits"] / top_efficiency)
    return float(res)


@inner_loop
def _shape(memory: Memory, grid: Grid, ue: int, layout: int, prbs: int, rank: int) -> Shape:
    state, res_per_prb = memory.ues[ue], int(grid.res_per_prb[layout])
    return Shape(int(state["mcs_table"]), int(state["max_mcs"]), res_per_prb, prbs, rank)


@inner_loop
def explicit_shape(
    memory: Memory, grid: Grid, ue: int, block: Record, prbs: int
) -> tuple[int, int]:
    """Return the rank and the PRBs, nearest to the TB's first, on which some DMRS layout and MCS
    give its TBS; zeros for none."""
    first_res = block["layers"] * block["prbs"] * block["res_per_prb"]
    found, nearest = (0, 0), math.inf
    for rank in range(1, min(memory.ues[ue]["max_layers"], grid.max_layers) + 1):
        for layout in range(grid.layouts):
            has_ports = free_ports(grid.port_table[layout], rank, False, 0) != 0
            for subbands in range(1, subbands_in(grid, prbs) + 1 if has_ports else 0):
                shape = _shape(
                    memory, grid, ue, layout, min(subbands * grid.subband_prbs, prbs), rank
                )
                res = rank * shape.prbs * shape.res_per_prb
                distance = abs(res / first_res - 1) + abs(rank - block["layers"])
                is_nearer = res >= fewest_res(memory, ue, block) and distance < nearest
                if is_nearer and mcs_with_tbs(shape, float(block["tbs_bits"])) != NO_MCS:
                    found, nearest = (rank, shape.prbs), distance
    return found


@inner_loop
def insists(memory: Memory, block: Record) -> bool:
    """Whether the TB has waited too long for a group that suits it. A packet waits for none."""
    is_late = block["is_packet"] or waited_s(memory, block) >= _PATIENCE_S
    return bool(is_late and not block["is_size_known"])


@inner_loop
def layers_to_hold(memory: Memory, grid: Grid, ue: int, block: Record, prbs: int) -> int:
    """Return a rank at which the UE alone could be sent the TB; 0 for none."""
    if not block["is_size_known"]:
        return explicit_shape(memory, grid, ue, block, prbs)[0]
    for rank in range(1, min(memory.ues[ue]["max_layers"], grid.max_layers) + 1):
        shape = _shape(memory, grid, ue, lone_layout(grid, rank), prbs, rank)
        if holds(shape, shape.max_mcs, float(block["tbs_bits"])):
            return rank
    return 0


@inner_loop
def most_pressing(memory: Memory, grid: Grid, ue: int, prbs: int) -> int:
    """Return the process of the nearest deadline, or else of the oldest TB. One too large for this
    slot waits, and does not hold up the UE's new data."""
    blocks, found, nearest = memory.blocks[ue], NO_PROCESS, math.inf
    for process in range(len(blocks)):
        block = blocks[process]
        key = min(
            block["deadline"], block["first_slot"] + _NO_DEADLINE_S / memory.cell[0]["slot_s"]
        )
        is_nearer = block["state"] == FAILED and key < nearest
        if is_nearer and layers_to_hold(memory, grid, ue, block, prbs):
            found, nearest = process, key
    return found


@inner_loop
def _match_prbs(grid: Grid, candidates: Candidates, grant: Record, highest_sinr: float) -> int:
    """Narrow the grant until some MCS gives the TBS, and return that MCS."""
    ue, prbs = grant["candidate"], grant["prbs"]
    for dropped in range(subbands_in(grid, prbs)):
        # From the end, or else from the start, which keeps a short subband at the band's end.
        whole_prbs = (subbands_in(grid, prbs) - dropped) * grid.subband_prbs
        for kept_prbs in (min(whole_prbs, prbs), prbs - dropped * grid.subband_prbs):
            shape = shape_of(grid, candidates, grant, kept_prbs)
            mcs = mcs_with_tbs(shape, candidates.retransmit_bits[ue])
            if mcs != NO_MCS and MCS_SINR[shape.mcs_table, mcs] <= highest_sinr:
                grant["first_prb"] += (prbs - kept_prbs) * (kept_prbs % grid.subband_prbs != 0)
                grant["prbs"] = kept_prbs
                return mcs
            if prbs % grid.subband_prbs == 0:
                break
    return NO_MCS


@inner_loop
def explicit_mcs(
    memory: Memory, grid: Grid, candidates: Candidates, grant: Record, is_insistent: bool
) -> int:
    """Fit the grant to the TB, and return its MCS. With `NO_MCS`, the grant is as it was."""
    if not is_insistent:
        ue = candidates.row[grant["candidate"]]
        if _asks_again(memory, memory.blocks[ue, memory.ues[ue]["failed_process"]]):
            return _match_prbs(grid, candidates, grant, math.inf)
        lowest_sinr = MCS_SINR[candidates.mcs_table[grant["candidate"]], 0]
        return _match_prbs(grid, candidates, grant, max(_TOLERANCE * grant["sinr"], lowest_sinr))
    own_layout = grant["layout"]
    for layout in range(grid.layouts):
        ports = free_ports(grid.port_table[layout], grant["layers"], False, 0)
        if ports:
            grant["layout"] = layout
            mcs = _match_prbs(grid, candidates, grant, math.inf)
            if mcs != NO_MCS:
                grant["dmrs_ports"] = ports
                return mcs
    grant["layout"] = own_layout
    return NO_MCS
