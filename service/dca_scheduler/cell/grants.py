"""From the allocation to the slot's grants: what each carries, and its precoders."""

import cmath
import math

import numpy as np

from dca_scheduler.cell import harq, olla, retransmissions, slices
from dca_scheduler.cell.candidates import (
    beliefs_of,
    has_own_beams,
    hoped_efficiency_on_report,
)
from dca_scheduler.cell.outlook import layer_efficiency, linear, on_report
from dca_scheduler.cell.sending import send
from dca_scheduler.cell.tables import NEVER, Memory
from dca_scheduler.kernels.jit import Record, Table, Vectors, inner_loop, kernel
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.radio.vectors import set_rows
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid, subbands_in
from dca_scheduler.slots.groups import assign_ports, shape_of
from dca_scheduler.slots.link_adaptation import (
    NO_MCS,
    holds,
    largest_tbs,
    sinr_for,
)
from dca_scheduler.slots.precoding import (
    BEAM,
    WHOLE_POWER,
    Workspace,
    precode,
    rate_ranks,
    write_precoder,
)
from dca_scheduler.slots.reasons import NO_FIT, SERVED

# It starts with the columns of the contract's `Pdsch`.
PDSCH_COLUMNS = (
    *("ue", "process", "transmission", "first_prb", "prbs", "layers", "mcs", "tbs_bits"),
    *("dmrs_ports", "cdm_groups", "dmrs_length", "dmrs_symbols", "sinr_db"),
)
PDSCH = np.dtype(
    [
        *((name, np.float64 if name == "sinr_db" else np.int64) for name in PDSCH_COLUMNS),
        ("srs_age_slots", np.float64),  # -1: the UE has never been sounded
        ("is_shared", np.int64),  # on any of its PRBs
        ("is_paired", np.int64),  # on most of them
        ("follows_report", np.int64),
    ]
)
_GOLDEN_TURN = (math.sqrt(5) - 1) / 2


@inner_loop
def _aim(grid: Grid, candidates: Candidates, planned: Record, beam: Record) -> None:
    beam["ue"], beam["layers"] = candidates.row[planned["candidate"]], planned["layers"]
    beam["first_subband"] = planned["first_prb"] // grid.subband_prbs
    beam["subbands"] = subbands_in(grid, planned["prbs"])
    beam["draws"], beam["irc_efficiency"], beam["plain_efficiency"] = 0, 0.0, 0.0


@kernel
def _refine_lone_rank(
    memory: Memory, grid: Grid, candidates: Candidates, group: Table, beam: Record, work: Workspace
) -> None:
    """Choose again, with the receiver's model in place of the search's."""
    planned, efficiencies = group[0], np.empty(MOST_RANK)
    _aim(grid, candidates, planned, beam)
    ue = beam["ue"]
    state, best = memory.ues[ue], hoped_efficiency_on_report(memory, ue, grid.max_layers)
    beam["layers"] = candidates.max_rank[planned["candidate"]]
    beam["offset"] = linear(olla.beam_offset_db(memory, ue, 2, False))
    rate_ranks(beliefs_of(memory), beam, efficiencies, work)
    planned_rank, follows_report = on_report(memory, ue, grid.max_layers)[0], 1
    for rank in range(1, beam["layers"] + 1):
        offset = linear(olla.beam_offset_db(memory, ue, rank, False)) / beam["offset"]
        efficiency = rank * layer_efficiency(memory, ue, offset * sinr_for(efficiencies[rank - 1]))
        if efficiency > best:
            best, planned_rank, follows_report = efficiency, rank, 0
    is_as_searched = planned_rank == planned["layers"] and not state["follows_report"]
    planned["sinr"] *= is_as_searched  # so that the search's bias learns nothing from it
    planned["layers"], state["follows_report"] = planned_rank, follows_report
    assign_ports(grid, group)


@inner_loop
def _choose_block(
    memory: Memory, grid: Grid, candidates: Candidates, planned: Record, grant: Record
) -> bool:
    """Take the failed TB if the grant can carry it, or else new data. False: there is neither."""
    ue = candidates.row[planned["candidate"]]
    state, shape = memory.ues[ue], shape_of(grid, candidates, planned, planned["prbs"])
    grant["mcs"], grant["process"] = NO_MCS, state["failed_process"]
    if state["failed_process"] != harq.NO_PROCESS:
        block = memory.blocks[ue, state["failed_process"]]
        if block["is_size_known"]:
            fits = holds(shape, shape.max_mcs, float(block["tbs_bits"]))
        else:
            has_no_other = state["free_process"] == harq.NO_PROCESS
            is_insistent = not grant["is_shared"] and (
                has_no_other or retransmissions.insists(memory, block)
            )
            grant["mcs"] = retransmissions.explicit_mcs(
                memory, grid, candidates, planned, is_insistent
            )
            fits = grant["mcs"] != NO_MCS
        if fits:
            grant["transmission"] = block["transmissions"] + 1
            return True
    grant["process"], grant["transmission"] = state["free_process"], 1
    return bool(state["free_process"] != harq.NO_PROCESS and largest_tbs(shape, 1.0) > 0)


@inner_loop
def _shared_prbs(plan: Table, row: int) -> int:
    """Return the most PRBs that the grant has in common with any one other."""
    first_prb, end_prb, most = plan[row]["first_prb"], plan[row]["first_prb"] + plan[row]["prbs"], 0
    for other in range(len(plan)):
        start, end = plan[other]["first_prb"], plan[other]["first_prb"] + plan[other]["prbs"]
        if other != row:
            most = max(most, min(end, end_prb) - max(start, first_prb))
    return most


@kernel
def _settle(
    memory: Memory,
    grid: Grid,
    candidates: Candidates,
    plan: Table,
    grants: Table,
    beams: Table,
    work: Workspace,
) -> int:
    """Say what each grant carries, move those that carry anything to the front, and count them."""
    for row in range(len(plan)):
        planned, grant, place = plan[row], grants[row], plan[row]["candidate"]
        ue, shared_prbs = candidates.row[place], _shared_prbs(plan, row)
        is_plain = not (shared_prbs or candidates.retransmit_bits[place] or planned["packet_power"])
        if is_plain and has_own_beams(memory, ue):
            _refine_lone_rank(memory, grid, candidates, plan[row : row + 1], beams[0], work)
        grant["is_shared"], grant["is_paired"] = shared_prbs > 0, 2 * shared_prbs > planned["prbs"]
        grant["follows_report"] = shared_prbs == 0 and memory.ues[ue]["follows_report"]
    count = 0
    for row in range(len(plan)):
        state = memory.ues[candidates.row[plan[row]["candidate"]]]
        if _choose_block(memory, grid, candidates, plan[row], grants[row]):
            plan[count], grants[count] = plan[row], grants[row]
            count += 1
        elif state["failed_process"] != harq.NO_PROCESS:
            state["reason"] = NO_FIT
    return count


@inner_loop
def _follow_report(memory: Memory, beam: Record, precoders: Vectors, work: Workspace) -> None:
    """With no reported precoder, DFT beams take turns over the subbands, so that none is a null."""
    ue, rank, antennas = beam["ue"], beam["layers"], work.directions.shape[1]
    reported, layers = memory.ues[ue]["reported_subbands"], work.directions[:rank]
    amplitude = math.sqrt(WHOLE_POWER / rank)
    entry_size = amplitude / math.sqrt(antennas)
    for place in range(beam["subbands"]):
        subband = beam["first_subband"] + place
        if reported:
            set_rows(layers, memory.reported_beams[ue, subband if reported > 1 else 0], amplitude)
        else:
            for layer in range(rank):
                turns = subband * _GOLDEN_TURN + layer * (antennas // rank) / antennas
                for antenna in range(antennas):
                    layers[layer, antenna] = cmath.rect(entry_size, math.tau * turns * antenna)
        write_precoder(layers, precoders, beam["start"] + place * antennas * rank)


@inner_loop
def _describe(memory: Memory, grid: Grid, planned: Record, ue: int, grant: Record) -> None:
    layout, srs_slot = planned["layout"], memory.tracks[ue]["srs_slot"]
    grant["ue"], grant["layers"] = memory.ues[ue]["id"], planned["layers"]
    grant["first_prb"], grant["prbs"] = planned["first_prb"], planned["prbs"]
    grant["dmrs_ports"], grant["cdm_groups"] = planned["dmrs_ports"], grid.cdm_groups[layout]
    grant["dmrs_length"] = grid.dmrs_length[layout]
    grant["dmrs_symbols"] = grid.dmrs_symbol_mask[layout]
    grant["srs_age_slots"] = -1 if srs_slot == NEVER else memory.cell[0]["slot"] - srs_slot
    memory.ues[ue]["reason"], memory.ues[ue]["missed_slots"] = SERVED, 0
    memory.ues[ue]["silent_since"] = memory.cell[0]["slot"]


@kernel
def make_grants(
    memory: Memory, grid: Grid, candidates: Candidates, plan: Table, free_prbs: int, work: Workspace
) -> tuple[Table, Vectors]:
    """Return the grants, and their precoders as the contract lays them out."""
    grants, beams, size = np.empty(len(plan), PDSCH), np.empty(len(plan), BEAM), 0
    count = _settle(memory, grid, candidates, plan, grants, beams, work)
    for row in range(count):
        beam, grant = beams[row], grants[row]
        _aim(grid, candidates, plan[row], beam)
        state, is_new = memory.ues[beam["ue"]], grant["transmission"] == 1
        power = state["new_data_power"] if is_new else state["retransmission_power"]
        beam["power"] = plan[row]["packet_power"] or power
        offset_db = olla.beam_offset_db(memory, beam["ue"], beam["layers"], grant["is_paired"] != 0)
        beam["offset"], beam["start"] = linear(offset_db), size
        size += beam["subbands"] * grid.antennas * beam["layers"]
    slices.charge(memory, grid, beams[:count], free_prbs)
    precoders = np.empty(size, np.complex64)
    for row in range(count):
        if grants[row]["follows_report"]:
            _follow_report(memory, beams[row], precoders, work)
            beams[row]["subbands"] = 0  # which leaves it out of the precoding
    precode(beliefs_of(memory), beams[:count], precoders, work)
    for row in range(count):
        send(memory, grid, candidates, plan[row], beams[row], grants[row])
        _describe(memory, grid, plan[row], beams[row]["ue"], grants[row])
    return grants[:count], precoders
