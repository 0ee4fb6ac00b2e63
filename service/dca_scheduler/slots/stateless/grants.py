"""The grants of a stateless slot."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Record, Table, kernel
from dca_scheduler.radio.span import empty_span
from dca_scheduler.slots.allocation import Pairing, allocate
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid
from dca_scheduler.slots.groups import shape_of
from dca_scheduler.slots.link_adaptation import NO_MCS, new_data_mcs, retransmission_mcs, tbs_of
from dca_scheduler.slots.policies import BY_CORRELATION
from dca_scheduler.slots.selection import Search, Selection, gram_of_layers
from dca_scheduler.slots.stateless.candidates import fill_candidates, shortlist
from dca_scheduler.slots.stateless.ues import Request, Settings

_COUNTS = ("user_id", "first_prb", "prbs", "mcs", "tbs_bits", "dmrs_port", "dmrs_symbols")
STATELESS_GRANT = np.dtype(
    [
        *((name, np.int64) for name in _COUNTS),
        ("retransmission", np.int64),
        ("sinr_db", np.float64),
        ("cdm_groups", np.int64),
        ("row", np.int64),  # where the UE is in the request
    ]
)


@kernel
def _adapt_link(grid: Grid, candidates: Candidates, planned: Record, grant: Record) -> None:
    ue, sinr = planned["candidate"], planned["sinr"]
    shape = shape_of(grid, candidates, planned, planned["prbs"])
    tbs = candidates.retransmit_bits[ue]
    if tbs:
        mcs = retransmission_mcs(shape, sinr, tbs)
    else:
        mcs = new_data_mcs(shape, sinr, candidates.pending_bits[ue])
    grant["mcs"], grant["retransmission"] = mcs, tbs > 0
    grant["tbs_bits"] = tbs if tbs or mcs == NO_MCS else tbs_of(shape, mcs)
    grant["sinr_db"] = 10 * math.log10(max(sinr, 1e-300))


@kernel
def grants_for(
    grid: Grid, settings: Settings, request: Request, candidates: Candidates, selection: Selection
) -> Table:
    if grid.max_layers == 0:
        return np.empty(0, STATELESS_GRANT)
    rows = shortlist(grid, settings, request)
    leakage = fill_candidates(grid, settings, request, rows, candidates)
    for layer in range(candidates.layers):
        rows[layer] = candidates.row[candidates.ue[layer]]
    gram = gram_of_layers(request.channel.directions, rows[: candidates.layers])
    search = Search(empty_span(candidates.layers, grid.max_layers), gram, leakage, selection)
    pairing = Pairing(search, settings.grouping == BY_CORRELATION, settings.correlation_limit)
    whole_band = np.zeros((1, 2), np.int64)
    whole_band[0, 1] = grid.prbs
    plan = allocate(grid, candidates, pairing, whole_band)
    grants, count = np.empty(len(plan), STATELESS_GRANT), 0
    for planned in plan:
        grant = grants[count]
        _adapt_link(grid, candidates, planned, grant)
        is_paired = count > 0 and grants[count - 1]["first_prb"] == planned["first_prb"]
        grant["dmrs_port"] = grants[count - 1]["dmrs_port"] + 1 if is_paired else 0
        grant["row"] = candidates.row[planned["candidate"]]
        grant["user_id"] = request.users[grant["row"]]["id"]
        grant["first_prb"], grant["prbs"] = planned["first_prb"], planned["prbs"]
        grant["dmrs_symbols"] = grid.dmrs_symbol_count[planned["layout"]]
        grant["cdm_groups"] = grid.cdm_groups[planned["layout"]]
        count += grant["mcs"] != NO_MCS
    return grants[:count]
