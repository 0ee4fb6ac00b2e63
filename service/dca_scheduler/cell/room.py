"""What a slot has room for: its grid, and its runs of free PRBs."""

from functools import lru_cache

import numpy as np

from dca_scheduler.cell.settings import CellSettings
from dca_scheduler.kernels.jit import Ints, Record, Table, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.slots.grid import Resources, grid_of

_MOST_SYMBOLS, _LATEST_FIRST_SYMBOL = 14, 2


def grids_of(settings: CellSettings, is_single_user: bool) -> Table:
    """Return [symbols, first symbol]. `max_grants` is left for each slot to set."""
    return _grids_like(
        Resources(
            antennas=settings.antennas,
            prbs=settings.prbs,
            subband_prbs=settings.subband_prbs,
            symbols=0,
            first_symbol=0,
            max_layers=settings.max_layers,
            max_ues=1 if is_single_user else settings.max_ues,
            max_grants=1,
            dmrs_type=settings.dmrs_type,
            dmrs_max_length=settings.dmrs_max_length,
            dmrs_additional_position=settings.dmrs_additional_position,
            x_overhead=settings.x_overhead,
        )
    ).copy()


@lru_cache(maxsize=16)
def _grids_like(slot: Resources) -> Table:
    grids = [
        grid_of(slot._replace(symbols=symbols, first_symbol=min(first, _MOST_SYMBOLS - symbols)))
        for symbols in range(_MOST_SYMBOLS + 1)
        for first in range(_LATEST_FIRST_SYMBOL + 1)
    ]
    return np.concatenate(grids, dtype=grids[0].dtype).reshape(_MOST_SYMBOLS + 1, -1)


@kernel
def grid_for(grids: Table, head: Record) -> Record:
    """A slot that allows no grant has no more room than one with no symbols."""
    grid = grids[head["symbols"] if head["max_grants"] else 0, head["first_symbol"]]
    grid["max_grants"] = head["max_grants"]
    return grid


@kernel
def free_runs(cell: Record, head: Record) -> Ints:
    """Return the first PRB and the length of each run of free subbands, the longest first."""
    prbs, step = cell["prbs"], cell["subband_prbs"]
    starts, lengths, count = np.empty(prbs, np.int64), np.empty(prbs), 0
    for first_prb in range(0, prbs, step):
        end_prb, is_free = min(first_prb + step, prbs), True
        for prb in range(first_prb, end_prb):
            is_free &= not head["is_reserved"][prb]
        if is_free:
            if count == 0 or starts[count - 1] + lengths[count - 1] < first_prb:
                starts[count] = first_prb
                count += 1
            lengths[count - 1] = end_prb - starts[count - 1]
    runs = np.empty((count, 2), np.int64)
    for place, run in enumerate(falling_order(lengths[:count])):
        runs[place, 0], runs[place, 1] = starts[run], lengths[run]
    return runs
