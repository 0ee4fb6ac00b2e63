"""From a group to its grants: the blocks that it needs, and each member's MCS and block size."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Table, inner_loop
from dca_scheduler.nr.tbs import block_bits
from dca_scheduler.slots.candidates import Candidates, carried_bits
from dca_scheduler.slots.grid import Grid, dmrs_symbols, elements_of, largest_block_bits
from dca_scheduler.slots.link_adaptation import (
    GAP,
    carried_mcs,
    new_data_mcs,
    retransmission_mcs,
)

_COUNTS = ("user_id", "first_prb", "prbs", "mcs", "tbs_bits", "dmrs_port", "dmrs_symbols")
GRANT = np.dtype(
    [
        *((name, np.int64) for name in _COUNTS),
        ("retransmission", np.int64),
        ("sinr_db", np.float64),
        ("row", np.int64),  # where the user is in the request
    ]
)


@inner_loop
def _holds_all(grid: Grid, candidates: Candidates, group: Table, prbs: int) -> bool:
    table, elements = grid.mcs_table, elements_of(grid, prbs, len(group))
    for m in range(len(group)):
        j, mcs = group[m]["candidate"], carried_mcs(table, group[m]["sinr"] * GAP)
        size_bits = candidates.retransmit_bits[j]
        if block_bits(table, mcs, elements) < candidates.wanted_bits[j] or (
            size_bits > 0 and size_bits > largest_block_bits(grid, prbs, len(group))
        ):
            return False
    return True


@inner_loop
def needed_prbs(grid: Grid, candidates: Candidates, group: Table, free: int) -> int:
    """Return the fewest whole steps that hold every member's bits, or else all that is free."""
    if not _holds_all(grid, candidates, group, free):
        return free
    too_few, enough = 0, -(-free // grid.step)
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        if _holds_all(grid, candidates, group, steps * grid.step):
            enough = steps
        else:
            too_few = steps
    return min(enough * grid.step, free)


@inner_loop
def write_grants(
    grid: Grid, candidates: Candidates, group: Table, first_prb: int, prbs: int, grants: Table
) -> float:
    """Fill in all but the ids, and return the group's worth."""
    table, elements, total = grid.mcs_table, elements_of(grid, prbs, len(group)), 0.0
    for m in range(len(group)):
        grant, j, sinr = grants[m], group[m]["candidate"], group[m]["sinr"] * GAP
        size_bits, wanted_bits = candidates.retransmit_bits[j], candidates.wanted_bits[j]
        if size_bits:
            grant["mcs"] = retransmission_mcs(table, sinr, elements, size_bits)
            grant["tbs_bits"] = size_bits
        else:
            grant["mcs"] = new_data_mcs(table, sinr, elements, wanted_bits)
            grant["tbs_bits"] = block_bits(table, grant["mcs"], elements)
        grant["row"], grant["retransmission"] = candidates.rows[j], size_bits > 0
        grant["first_prb"], grant["prbs"], grant["dmrs_port"] = first_prb, prbs, m
        grant["dmrs_symbols"] = dmrs_symbols(grid, len(group))
        grant["sinr_db"] = 10 * math.log10(max(sinr, 1e-300))
        bits = min(wanted_bits, carried_bits(grid, group[m]["sinr"], elements))
        total += candidates.pool.weights[j] * bits
    return total
