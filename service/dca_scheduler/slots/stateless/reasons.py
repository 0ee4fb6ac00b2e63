"""Why each UE of a stateless request was or was not served."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table, kernel
from dca_scheduler.request.columns import QUEUE, RETRANSMIT
from dca_scheduler.slots import reasons
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.policies import IN_TURN
from dca_scheduler.slots.stateless.candidates import retransmit_bits
from dca_scheduler.slots.stateless.ues import Request, Settings, estimate_of


@kernel
def _standing(grid: Grid, settings: Settings, reports: Table, ue: int) -> int:
    """Return why the UE cannot be sent anything, or else `OUTRANKED`."""
    is_blocked = math.copysign(1.0, reports[QUEUE, ue]) < 0  # see `Users.queue_bits`
    if not (reports[QUEUE, ue] or reports[RETRANSMIT, ue] or is_blocked):
        return reasons.NO_DATA
    if grid.max_layers == 0:
        return reasons.NO_PDSCH
    if reports[QUEUE, ue] or retransmit_bits(grid, settings, reports, ue):
        return reasons.OUTRANKED
    return reasons.NO_FIT if reports[RETRANSMIT, ue] else reasons.NO_FREE_PROCESS


@kernel
def reasons_for(
    grid: Grid, settings: Settings, request: Request, candidates: Candidates, grants: Table
) -> Ints:
    reports = request.reports
    found = np.empty(reports.shape[1], np.int64)
    for ue in range(len(found)):
        found[ue] = _standing(grid, settings, reports, ue)
        if found[ue] == reasons.OUTRANKED and settings.grouping == IN_TURN:
            found[ue] = reasons.NOT_ITS_TURN
        if found[ue] == reasons.OUTRANKED and len(grants) == grid.max_grants:
            found[ue] = reasons.NO_GRANT_LEFT
    for place in range(candidates.ues if grid.max_layers > 1 else 0):
        ue = candidates.row[place]
        energy, _ = estimate_of(settings, request, ue, grid.antennas)
        if found[ue] == reasons.OUTRANKED and energy == 0:
            found[ue] = reasons.UNPAIRABLE
    for grant in grants:
        found[grant["row"]] = reasons.SERVED
    return found
