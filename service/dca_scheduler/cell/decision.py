"""One slot of a cell: priorities → layers → PRBs → precoders → MCS, and whom to sound."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.cell import flow_rates, harq, outlook, priorities, served_rate, slices
from dca_scheduler.cell.aging import update_belief
from dca_scheduler.cell.buffers import hear_buffers
from dca_scheduler.cell.candidates import fill_candidates
from dca_scheduler.cell.csi import hear_csi
from dca_scheduler.cell.grants import PDSCH, make_grants
from dca_scheduler.cell.report import Report
from dca_scheduler.cell.room import free_runs, grid_for
from dca_scheduler.cell.shortlist import shortlist
from dca_scheduler.cell.sounding import ues_to_sound
from dca_scheduler.cell.srs import hear_srs
from dca_scheduler.cell.standing import count_reasons, eligible_ues, note_losers
from dca_scheduler.cell.tables import DOWNLINK_SLOTS, OFFERED_PRBS, TALLIES, Arrays, Memory
from dca_scheduler.kernels.jit import Ints, Record, Table, Vectors, entry_kernel, inner_loop, kernel
from dca_scheduler.radio.span import empty_span
from dca_scheduler.slots.allocation import Pairing
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.packets import plan_slot
from dca_scheduler.slots.policies import BY_CORRELATION, BY_REPORT
from dca_scheduler.slots.precoding import new_workspace
from dca_scheduler.slots.selection import Search, Selection, gram_of_layers


class Outcome(NamedTuple):
    grants: Table  # of `PDSCH`
    precoders: Vectors
    sounded_ids: Ints
    abandoned: Ints  # as `harq.expire` has them


@kernel
def _grants(
    memory: Memory, grid: Grid, runs: Ints, candidates: Candidates, selection: Selection
) -> tuple[Table, Vectors]:
    cell, rows = memory.cell[0], eligible_ues(memory, grid, runs)
    if len(rows) == 0:
        return np.empty(0, PDSCH), np.empty(0, np.complex64)
    priorities.weigh(memory, rows)
    rows = shortlist(memory, grid, rows)
    work = new_workspace(grid.antennas)
    directions, leakage = fill_candidates(memory, grid, rows, candidates, work)
    gram = gram_of_layers(directions, np.arange(len(directions)))
    search = Search(empty_span(len(directions), grid.max_layers), gram, leakage, selection)
    pairing = Pairing(search, cell["grouping"] == BY_CORRELATION, cell["correlation_limit"])
    plan = plan_slot(grid, candidates, pairing, runs)
    grants, precoders = make_grants(memory, grid, candidates, plan, runs[:, 1].sum(), work)
    note_losers(memory, grid, len(grants), grants["prbs"].sum() < runs[:, 1].sum())
    return grants, precoders


@kernel
def _hear(memory: Memory, report: Report) -> None:
    head = report.head[0]
    harq.hear_feedback(memory, report.feedback)
    hear_buffers(memory, report.buffers, head["buffers_before_slot"])
    for csi in report.csi:
        hear_csi(memory, csi, report.message[csi["start"] : csi["end"]].view(np.complex64))
    for srs in report.srs:
        hear_srs(memory, srs, report.message[srs["start"] : srs["end"]].view(np.complex64))
    for ue in report.unavailable:
        memory.ues[ue]["unavailable_slot"] = head["slot"]


@inner_loop
def _start_tally(cell: Record, head: Record, grid: Grid) -> None:
    for n in range(TALLIES):
        cell["tally"][n] = 0.0
    cell["tally"][DOWNLINK_SLOTS] = head["has_downlink"]
    for prb in range(grid.prbs if grid.max_layers else 0):
        cell["tally"][OFFERED_PRBS] += not head["is_reserved"][prb]


@kernel
def take_in(memory: Memory, report: Report, grids: Table) -> None:
    """Move on to the report's slot, with its news."""
    cell, head = memory.cell[0], report.head[0]
    passed_slots, cell["slot"] = head["slot"] - cell["slot"], head["slot"]
    _start_tally(cell, head, grid_for(grids, head))
    _hear(memory, report)
    outlook.update_rates(memory)
    served_rate.let_time_pass(memory, passed_slots)
    flow_rates.let_time_pass(memory, passed_slots)
    priorities.welcome_newcomers(memory)
    priorities.note_bulk(memory)


@kernel
def decide(
    memory: Memory, head: Record, grids: Table, candidates: Candidates, selection: Selection
) -> Outcome:
    cell = memory.cell[0]
    grid, runs = grid_for(grids, head), free_runs(cell, head)
    abandoned = harq.expire(memory)
    grants, precoders = _grants(memory, grid, runs, candidates, selection)
    if len(runs) and grid.max_layers:
        slices.end_slot(memory)
    if grids[head["symbols"], head["first_symbol"]]["max_layers"]:
        count_reasons(memory, head["max_grants"])
    uses_srs = cell["grouping"] != BY_REPORT and memory.eigenbeams.shape[2] > 1
    return Outcome(grants, precoders, ues_to_sound(memory, head["srs_ports"] * uses_srs), abandoned)


@entry_kernel(releases_gil=False)
def update_beliefs(arrays: Arrays) -> None:
    """A decision needs only those of its candidates."""
    memory = Memory(*arrays)
    for ue in range(len(memory.ues)):
        update_belief(memory, ue)
