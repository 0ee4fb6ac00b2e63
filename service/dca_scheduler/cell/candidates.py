"""The shortlisted UEs as the slot engine's candidates, with their layers in the band's middle."""

import math

import numpy as np

from dca_scheduler.cell import olla, retransmissions
from dca_scheduler.cell.aging import update_belief
from dca_scheduler.cell.csi import rank_loss
from dca_scheduler.cell.harq import NO_PROCESS
from dca_scheduler.cell.outlook import layer_efficiency, linear, on_report
from dca_scheduler.cell.priorities import has_pressing_block, urgency
from dca_scheduler.cell.shortlist import CROWD, has_bulk, is_due
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Floats, Ints, Vectors, inner_loop, kernel
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.radio.vectors import project
from dca_scheduler.slots.beliefs import (
    Beliefs,
    find_layers,
    power_along,
    predict_channel,
    subbands_of,
)
from dca_scheduler.slots.candidates import LEAST_WEIGHT, Candidates
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.groups import lone_layout
from dca_scheduler.slots.policies import BY_CORRELATION, BY_REPORT, BY_SUM_RATE
from dca_scheduler.slots.precoding import Workspace

ALONE, PAIRED = range(2)
# Tuning choices.
_PLANNED_LAYERS = 4
_MAJORS, _MINOR_RANK = 6, 2
_AMPLE = 1.5  # of a buffer: room for a SINR that turns out lower than the search took it
_WEAKEST_LAYER = 0.05  # of a UE's strongest
_IRC_LEAKAGE = 1.2  # over its antennas: the share of the leakage that an IRC receiver is left with
_RETRANSMISSION_POWER = 0.3
_POWER_EXPONENT, _LEAST_POWER = 0.7, 0.05  # on a UE's weight over the top one
_PRESSING_SHARE = 0.6  # of a TB near its deadline, that its retransmission should bring
_FRESH = 0.3  # the freshness from which `sus` pairs a UE
_REPORT_BONUS_DB = 1.5  # a CQI is rounded down, which OLLA knows only once it has been followed


@kernel
def beliefs_of(memory: Memory) -> Beliefs:
    return Beliefs(memory.beliefs, memory.eigenbeams, memory.estimates)


@inner_loop
def has_own_beams(memory: Memory, ue: int) -> bool:
    """Whether the policy would precode for the UE by what it believes of the channel."""
    grouping, track = memory.cell[0]["grouping"], memory.tracks[ue]
    if grouping == BY_CORRELATION:
        return bool(memory.beliefs[ue]["freshness"] >= _FRESH)
    return bool(grouping != BY_REPORT and track["soundings"] + track["beam_reports"] > 0)


@inner_loop
def hoped_efficiency_on_report(memory: Memory, ue: int, most_layers: int) -> float:
    """Return the bits per RE with which the UE's report competes against our own beams."""
    state = memory.ues[ue]
    if not (state["has_cqi"] or state["reported_subbands"]):
        return 0.0
    rank, sinr = on_report(memory, ue, most_layers)
    bonus_db = _REPORT_BONUS_DB / math.sqrt(1 + state["olla_updates"][1] / 4)
    return rank * layer_efficiency(memory, ue, sinr * linear(bonus_db))


@inner_loop
def _set_power(memory: Memory, candidates: Candidates, place: int, top_weight: float) -> None:
    """A UE that counts more gets more power. A TB that lacks little information gets little."""
    state = memory.ues[candidates.row[place]]
    state["new_data_power"] = state["retransmission_power"] = 1.0
    if memory.cell[0]["grouping"] == BY_SUM_RATE:
        power = min(max((state["weight"] / top_weight) ** _POWER_EXPONENT, _LEAST_POWER), 1.0)
        is_topping_up = candidates.pending_bits[place] < candidates.retransmit_bits[place] / 2
        state["new_data_power"] = power
        state["retransmission_power"] = power * (_RETRANSMISSION_POWER if is_topping_up else 1.0)
        if state["failed_process"] != NO_PROCESS:
            block = memory.blocks[candidates.row[place], state["failed_process"]]
            state["retransmission_power"] *= retransmissions.power_factor(memory, block)
    for layer in range(candidates.first_layer[place], candidates.layers):
        candidates.power[layer] = state["retransmission_power"]


@kernel
def _add_layers(
    memory: Memory, most_layers: int, candidates: Candidates, directions: Vectors, work: Workspace
) -> None:
    """Give the last candidate its layers."""
    place, first = candidates.ues - 1, candidates.layers
    ue, beliefs = candidates.row[place], beliefs_of(memory)
    may_pair = has_own_beams(memory, ue)
    rank = min(memory.ues[ue]["max_layers"], most_layers) if may_pair else 0
    known = predict_channel(beliefs, ue, subbands_of(beliefs) // 2, work.means[0])
    own = directions[first : first + rank]
    find_layers(beliefs, ue, work.means[0, :known], own, work.gains, work.parts)
    while rank > 1 and work.gains[rank - 1] < _WEAKEST_LAYER * work.gains[0]:
        rank -= 1
    for layer in range(rank):
        candidates.ue[first + layer], candidates.spill_snr[first + layer] = place, 0.0
        candidates.beam_snr[first + layer] = memory.beliefs[ue]["snr"] * work.gains[layer]
    candidates.first_layer[place], candidates.max_rank[place] = first, rank
    candidates.layers += rank


@inner_loop
def _sinr_on_own_beams(memory: Memory, candidates: Candidates, place: int, rank: int) -> float:
    """Return about the SINR of a layer, where the UE is alone."""
    ue, first = candidates.row[place], candidates.first_layer[place]
    loss = 1 - (1 - candidates.rank_loss[place]) * (1 - memory.beliefs[ue]["freshness"])
    product = 1.0
    for layer in range(first, first + rank):
        product *= 1 + candidates.beam_snr[layer] * loss ** (rank - 1) / rank
    bias = linear(memory.ues[ue]["search_bias_db"][ALONE])
    return float(bias * (product ** (1 / rank) - 1))


@inner_loop
def _choose_lone_rank(memory: Memory, grid: Grid, candidates: Candidates, place: int) -> None:
    """Alone, a UE is sent on its report or on our own beams, whichever gives more."""
    ue = candidates.row[place]
    state, best = memory.ues[ue], hoped_efficiency_on_report(memory, ue, grid.max_layers)
    candidates.lone_rank[place], candidates.lone_sinr[place] = on_report(
        memory, ue, grid.max_layers
    )
    state["follows_report"] = 1
    for rank in range(1, candidates.max_rank[place] + 1):
        sinr = _sinr_on_own_beams(memory, candidates, place, rank)
        efficiency = rank * layer_efficiency(memory, ue, sinr)
        if efficiency > best:
            best, state["follows_report"] = efficiency, 0
            candidates.lone_rank[place], candidates.lone_sinr[place] = rank, sinr


@inner_loop
def _set_retransmission(memory: Memory, grid: Grid, candidates: Candidates, place: int) -> None:
    """Its bits count as the whole TB's, since they complete it."""
    ue = candidates.row[place]
    state, prbs = memory.ues[ue], memory.ues[ue]["free_prbs"]
    block, rank = memory.blocks[ue, state["failed_process"]], candidates.lone_rank[place]
    candidates.retransmit_bits[place] = block["tbs_bits"]
    candidates.pending_bits[place] = retransmissions.missing_bits(memory, block)
    if has_pressing_block(memory, ue):  # there may be no time for another
        candidates.pending_bits[place] = max(
            candidates.pending_bits[place], _PRESSING_SHARE * block["tbs_bits"]
        )
    ample_bits = block["tbs_bits"] * (1.0 if block["is_size_known"] else _AMPLE)
    candidates.ample_bits[place] = max(ample_bits, candidates.pending_bits[place])
    candidates.fewest_res[place] = retransmissions.fewest_res(memory, ue, block)
    lift = block["tbs_bits"] / candidates.pending_bits[place]
    candidates.weight[place] *= lift * urgency(memory, ue)
    needed_rank = max(rank, retransmissions.layers_to_hold(memory, grid, ue, block, prbs))
    if retransmissions.insists(memory, block):
        needed_rank, needed_prbs = retransmissions.explicit_shape(memory, grid, ue, block, prbs)
        candidates.max_rank[place] = 0
        res_per_prb = grid.res_per_prb[lone_layout(grid, needed_rank)]
        candidates.fewest_res[place] = needed_rank * needed_prbs * res_per_prb
    candidates.lone_sinr[place] *= rank / needed_rank
    candidates.lone_rank[place] = needed_rank
    state["follows_report"] &= needed_rank <= state["reported_rank"]


@inner_loop
def _add_ue(memory: Memory, candidates: Candidates, ue: int, top_weight: float) -> None:
    place, state = candidates.ues, memory.ues[ue]
    candidates.ues += 1
    candidates.row[place] = ue
    candidates.weight[place] = LEAST_WEIGHT + state["weight"] / top_weight
    candidates.pending_bits[place] = state["sendable_bits"]
    candidates.ample_bits[place] = _AMPLE * state["sendable_bits"]
    candidates.end_prb[place], candidates.is_waiting[place] = state["end_prb"], 1
    candidates.packet_bits[place] = state["packet_bits"]
    candidates.is_due[place], candidates.has_bulk[place] = is_due(memory, ue), has_bulk(memory, ue)
    candidates.retransmit_bits[place] = candidates.fewest_res[place] = 0.0
    candidates.mcs_table[place], candidates.max_mcs[place] = state["mcs_table"], state["max_mcs"]
    candidates.offset[place] = linear(state["search_bias_db"][PAIRED])
    candidates.rank_loss[place] = rank_loss(memory.beliefs[ue]["antennas"])


@kernel
def _fill_leakage(
    memory: Memory, candidates: Candidates, directions: Vectors, leakage: Floats
) -> None:
    parts = np.empty((len(directions), memory.eigenbeams.shape[1]), np.complex64)
    for place in range(candidates.ues):
        ue = candidates.row[place]
        belief = memory.beliefs[ue]
        with_irc = min(_IRC_LEAKAGE / belief["antennas"], 1.0)
        unrejected = min(max(olla.unrejected_share(memory, ue), 0.0), 1.0)
        snr = belief["snr"] * (with_irc + (1 - with_irc) * unrejected) / belief["antennas"]
        if candidates.max_rank[place]:
            project(directions, memory.eigenbeams[ue], parts)
            for layer in range(candidates.layers):
                unknown = power_along(parts[layer], belief["all_unknown"])
                leakage[place, layer] = snr * unknown * (candidates.ue[layer] != place)


@inner_loop
def _may_underlay(memory: Memory, grid: Grid, ue: int) -> bool:
    """A due packet that found no room in a lane gets PRBs of its own in the next slot."""
    state = memory.ues[ue]
    return bool(
        state["packet_bits"] and state["end_prb"] == grid.prbs and state["missed_slots"] < 2
    )


@inner_loop
def _top_weight_of(memory: Memory, rows: Ints) -> float:
    top_weight = 1e-300
    for ue in rows:
        if memory.ues[ue]["packet_bits"] == 0 or has_bulk(memory, ue):
            top_weight = max(top_weight, memory.ues[ue]["weight"])
    return top_weight


@inner_loop
def _first_minor(memory: Memory, rows: Ints) -> int:
    """In a crowd, a UE that promises less seldom gets a high rank, so none is looked at."""
    packets = 0
    for ue in rows:
        packets += memory.ues[ue]["packet_bits"] > 0
    return packets + _MAJORS if len(rows) > packets + CROWD else len(rows)


@kernel
def fill_candidates(
    memory: Memory, grid: Grid, rows: Ints, candidates: Candidates, work: Workspace
) -> tuple[Vectors, Floats]:
    """Return the layers' directions, and the leakage [UE, layer]."""
    directions = np.empty((MOST_RANK * len(rows), grid.antennas), np.complex64)
    top_weight, first_minor = _top_weight_of(memory, rows), _first_minor(memory, rows)
    candidates.ues = candidates.layers = 0
    candidates.has_directions, candidates.planned_layers = 1, _PLANNED_LAYERS
    for place, ue in enumerate(rows):
        update_belief(memory, ue)
        _add_ue(memory, candidates, ue, top_weight)
        is_minor = place >= first_minor and memory.ues[ue]["failed_process"] == NO_PROCESS
        most_layers = min(grid.max_layers, _MINOR_RANK if is_minor else MOST_RANK)
        _add_layers(memory, most_layers, candidates, directions, work)
        _choose_lone_rank(memory, grid, candidates, place)
        if memory.ues[ue]["failed_process"] != NO_PROCESS:
            _set_retransmission(memory, grid, candidates, place)
        first = candidates.first_layer[place]
        candidates.layers = first + candidates.max_rank[place]
        candidates.may_underlay[place] = (
            _may_underlay(memory, grid, ue) and candidates.max_rank[place] > 0
        )
        _set_power(memory, candidates, place, top_weight)
    leakage = np.zeros((candidates.ues, candidates.layers))
    if grid.max_ues > 1:
        _fill_leakage(memory, candidates, directions[: candidates.layers], leakage)
    return directions[: candidates.layers], leakage
