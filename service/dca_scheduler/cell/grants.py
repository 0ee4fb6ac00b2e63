"""From the allocation to the slot's grants: HARQ processes, precoders, and each MCS and TBS."""

import cmath
import math

import numpy as np

from dca_scheduler.cell import harq, olla, retransmissions
from dca_scheduler.cell.candidates import (
    ALONE,
    PAIRED,
    beliefs_of,
    has_own_beams,
    hoped_efficiency_on_report,
    layer_power,
    top_weight_of,
)
from dca_scheduler.cell.outlook import layer_efficiency, linear, on_report
from dca_scheduler.cell.priorities import SERVED
from dca_scheduler.cell.tables import NEVER, Memory
from dca_scheduler.kernels.jit import Record, Table, Vectors, inner_loop, kernel
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.slots.allocation import group_end
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid, data_res, subbands_in
from dca_scheduler.slots.groups import assign_ports, shape_of
from dca_scheduler.slots.link_adaptation import (
    MCS_SINR,
    NO_MCS,
    efficiency_at,
    holds,
    largest_tbs,
    new_data_mcs,
    retransmission_mcs,
    sinr_for,
    tbs_of,
)
from dca_scheduler.slots.precoding import (
    BEAM,
    WHOLE_POWER,
    Workspace,
    precode,
    rate_ranks,
    write_precoder,
)

# It starts with the columns of the contract's `Pdsch`.
PDSCH_COLUMNS = (
    *("ue", "process", "transmission", "first_prb", "prbs", "layers", "mcs", "tbs_bits"),
    *("dmrs_ports", "cdm_groups", "dmrs_length", "dmrs_symbols", "sinr_db"),
)
PDSCH = np.dtype(
    [
        *((name, np.float64 if name == "sinr_db" else np.int64) for name in PDSCH_COLUMNS),
        ("srs_age_slots", np.float64),  # -1: the UE has never been sounded
        ("is_paired", np.int64),
        ("follows_report", np.int64),
    ]
)
_BIAS_SMOOTHING, _MOST_BIAS_DB = 0.1, 30.0
_TELLING_MARGIN = 2.0  # an ACK for an MCS this far under the SINR says nothing of a higher one
_GOLDEN_TURN = (math.sqrt(5) - 1) / 2


@inner_loop
def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-20))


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
            is_insistent = not grant["is_paired"] and retransmissions.insists(memory, block)
            grant["mcs"] = retransmissions.explicit_mcs(grid, candidates, planned, is_insistent)
            fits = grant["mcs"] != NO_MCS
        if fits:
            grant["transmission"] = block["transmissions"] + 1
            return True
    grant["process"], grant["transmission"] = state["free_process"], 1
    return bool(state["free_process"] != harq.NO_PROCESS and largest_tbs(shape, 1.0) > 0)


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
    start = 0
    while start < len(plan):
        end, place = group_end(plan, start), plan[start]["candidate"]
        is_lone = end == start + 1
        is_new = is_lone and not candidates.retransmit_bits[place]
        if is_new and has_own_beams(memory, candidates.row[place]):
            _refine_lone_rank(memory, grid, candidates, plan[start:end], beams[0], work)
        for row in range(start, end):
            state = memory.ues[candidates.row[plan[row]["candidate"]]]
            grants[row]["is_paired"] = not is_lone
            grants[row]["follows_report"] = is_lone and state["follows_report"]
        start = end
    count = 0
    for row in range(len(plan)):
        if _choose_block(memory, grid, candidates, plan[row], grants[row]):
            plan[count], grants[count] = plan[row], grants[row]
            count += 1
    return count


@inner_loop
def _follow_report(memory: Memory, beam: Record, precoders: Vectors, work: Workspace) -> None:
    """With no reported precoder, DFT beams take turns over the subbands, so that none is a null."""
    ue, rank, antennas = beam["ue"], beam["layers"], work.directions.shape[1]
    reported = memory.ues[ue]["reported_subbands"]
    for place in range(beam["subbands"]):
        subband = beam["first_subband"] + place
        layers = memory.reported_beams[ue, subband if reported > 1 else 0, :rank]
        if not reported:
            layers = work.directions[:rank]
            for layer in range(rank):
                turns = subband * _GOLDEN_TURN + layer * (antennas // rank) / antennas
                for antenna in range(antennas):
                    layers[layer, antenna] = cmath.rect(antennas**-0.5, math.tau * turns * antenna)
        start = beam["start"] + place * antennas * rank
        write_precoder(layers, math.sqrt(WHOLE_POWER / rank), precoders, start)


@inner_loop
def _predicted_sinr(
    memory: Memory, planned: Record, beam: Record, grant: Record
) -> tuple[float, float]:
    """Return a layer's SINR with the OLLA offset, and the dB that IRC is expected to add."""
    ue = beam["ue"]
    if grant["follows_report"]:
        return on_report(memory, ue, beam["layers"])[1], 0.0
    with_irc = sinr_for(beam["irc_efficiency"] / beam["draws"])
    irc_db = max(_db(with_irc) - _db(sinr_for(beam["plain_efficiency"] / beam["draws"])), 0.0)
    sinr = with_irc * linear(-irc_db * olla.unrejected_share(memory, ue))
    if planned["sinr"] > 0 and grant["transmission"] == 1:
        biases_db, kind = memory.ues[ue]["search_bias_db"], PAIRED if grant["is_paired"] else ALONE
        highest = sinr_for(8.0)  # beyond which the receiver's model tells nothing apart
        error_db = _db(min(sinr, highest)) - _db(min(planned["sinr"], highest))
        moved_db = biases_db[kind] + _BIAS_SMOOTHING * error_db
        biases_db[kind] = min(max(moved_db, -_MOST_BIAS_DB), _MOST_BIAS_DB)
    return sinr, irc_db


@inner_loop
def _send(
    memory: Memory, grid: Grid, candidates: Candidates, planned: Record, beam: Record, grant: Record
) -> None:
    """Choose the MCS, and note the transmission in its HARQ process."""
    ue, shape = beam["ue"], shape_of(grid, candidates, planned, planned["prbs"])
    block = memory.blocks[ue, grant["process"]]
    sinr, irc_db = _predicted_sinr(memory, planned, beam, grant)
    if grant["transmission"] == 1:
        grant["mcs"] = mcs = new_data_mcs(shape, sinr, memory.ues[ue]["queue_bits"])
        harq.send_new(memory, ue, block, tbs_of(shape, mcs))
        block["layers"], block["prbs"] = shape.layers, shape.prbs
        block["res_per_prb"] = shape.res_per_prb
        kinds = grant["follows_report"] != 0, grant["is_paired"] != 0
        olla.set_features(block["olla_features"], kinds[0], kinds[1], shape.layers, irc_db)
        needed_sinr = MCS_SINR[shape.mcs_table, mcs]
        block["may_raise"] = sinr < _TELLING_MARGIN * needed_sinr
        block["may_lower"] = sinr > needed_sinr / _TELLING_MARGIN
    elif grant["mcs"] == NO_MCS:
        grant["mcs"] = retransmission_mcs(shape, sinr, float(block["tbs_bits"]))
    res = shape.layers * data_res(grid, planned["layout"], shape.prbs)
    harq.transmit(memory, block, res * efficiency_at(sinr))
    grant["tbs_bits"], grant["sinr_db"] = block["tbs_bits"], _db(sinr)


@inner_loop
def _describe(memory: Memory, grid: Grid, planned: Record, ue: int, grant: Record) -> None:
    layout, srs_slot = planned["layout"], memory.tracks[ue]["srs_slot"]
    grant["ue"], grant["layers"] = memory.ues[ue]["id"], planned["layers"]
    grant["first_prb"], grant["prbs"] = planned["first_prb"], planned["prbs"]
    grant["dmrs_ports"], grant["cdm_groups"] = planned["dmrs_ports"], grid.cdm_groups[layout]
    grant["dmrs_length"] = grid.dmrs_length[layout]
    grant["dmrs_symbols"] = grid.dmrs_symbol_mask[layout]
    grant["srs_age_slots"] = -1 if srs_slot == NEVER else memory.cell[0]["slot"] - srs_slot
    memory.ues[ue]["reason"] = SERVED


@kernel
def make_grants(
    memory: Memory, grid: Grid, candidates: Candidates, plan: Table, work: Workspace
) -> tuple[Table, Vectors]:
    """Return the grants, and their precoders as the contract lays them out."""
    grants, beams, size = np.empty(len(plan), PDSCH), np.empty(len(plan), BEAM), 0
    count = _settle(memory, grid, candidates, plan, grants, beams, work)
    top_weight = top_weight_of(memory, candidates.row[: candidates.ues])
    for row in range(count):
        beam, grant, place = beams[row], grants[row], plan[row]["candidate"]
        _aim(grid, candidates, plan[row], beam)
        is_topping_up = candidates.pending_bits[place] < candidates.retransmit_bits[place] / 2
        is_topping_up &= grant["transmission"] > 1
        beam["power"] = layer_power(memory, beam["ue"], top_weight, is_topping_up)
        offset_db = olla.beam_offset_db(memory, beam["ue"], beam["layers"], grant["is_paired"] != 0)
        beam["offset"], beam["start"] = linear(offset_db), size
        size += beam["subbands"] * grid.antennas * beam["layers"]
    precoders = np.empty(size, np.complex64)
    for row in range(count):
        if grants[row]["follows_report"]:
            _follow_report(memory, beams[row], precoders, work)
            beams[row]["subbands"] = 0  # which leaves it out of the precoding
    precode(beliefs_of(memory), beams[:count], precoders, work)
    for row in range(count):
        _send(memory, grid, candidates, plan[row], beams[row], grants[row])
        _describe(memory, grid, plan[row], beams[row]["ue"], grants[row])
    return grants[:count], precoders
