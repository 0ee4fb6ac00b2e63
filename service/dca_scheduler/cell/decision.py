"""One slot of a cell: priorities → layers → PRBs → precoders → MCS, and whom to sound."""

import numpy as np

from dca_scheduler.cell import flow_rates, harq, priorities, served_rate, slices
from dca_scheduler.cell.aging import update_belief
from dca_scheduler.cell.candidates import fill_candidates
from dca_scheduler.cell.grants import PDSCH, make_grants
from dca_scheduler.cell.shortlist import shortlist
from dca_scheduler.cell.sounding import ues_to_sound
from dca_scheduler.cell.standing import eligible_ues
from dca_scheduler.cell.tables import Arrays, Memory
from dca_scheduler.kernels.jit import Ints, Table, Vectors, entry_kernel, kernel
from dca_scheduler.radio.span import empty_span
from dca_scheduler.slots.allocation import Pairing
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.packets import plan_slot
from dca_scheduler.slots.policies import BY_CORRELATION, BY_REPORT
from dca_scheduler.slots.precoding import new_workspace
from dca_scheduler.slots.selection import Search, Selection, gram_of_layers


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
    return make_grants(memory, grid, candidates, plan, runs[:, 1].sum(), work)


@entry_kernel(releases_gil=True)
def decide(
    arrays: Arrays,
    passed_slots: int,
    grid: Table,
    runs: Ints,
    srs_ports: int,
    candidates: Table,
    selection: Table,
) -> tuple[Table, Vectors, Ints, Ints]:
    """Return the grants, their precoders, the UEs to sound and the abandoned TBs."""
    memory = Memory(*arrays)
    served_rate.let_time_pass(memory, passed_slots)
    flow_rates.let_time_pass(memory, passed_slots)
    priorities.welcome_newcomers(memory)
    abandoned = harq.expire(memory)
    grants, precoders = _grants(memory, grid[0], runs, candidates[0], selection[0])
    if len(runs) and grid[0].max_layers:
        slices.end_slot(memory)
    uses_srs = memory.cell[0]["grouping"] != BY_REPORT and memory.eigenbeams.shape[2] > 1
    return grants, precoders, ues_to_sound(memory, srs_ports if uses_srs else 0), abandoned


@entry_kernel(releases_gil=False)
def update_beliefs(arrays: Arrays) -> None:
    """A decision needs only those of its candidates."""
    memory = Memory(*arrays)
    for ue in range(len(memory.ues)):
        update_belief(memory, ue)
