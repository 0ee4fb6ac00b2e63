"""A slot's resources in the form that kernels take, and what the DMRS leaves of them."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Table, inner_loop, kernel
from dca_scheduler.nr.tbs import TOP_MCS, block_bits, data_elements
from dca_scheduler.request.types import Cell, Slot

_FEWEST_SYMBOLS = 3
_SYMBOLS_FOR_DOUBLE_DMRS = 4  # for each position; TS 38.211, table 7.4.1.1.2-4


class Grid(NamedTuple):
    antennas: int
    prbs: int
    step: int
    symbols: int
    dmrs_positions: int
    single_ports: int  # that one DMRS symbol has; two have twice as many
    max_layers: int  # 0: the slot has no room for data
    max_grants: int
    mcs_table: int


_GRID = np.dtype([*Grid.__annotations__.items()])


def grid_of(cell: Cell, slot: Slot) -> Table:
    single_ports = 4 if slot.dmrs_type == 1 else 6
    dmrs_lengths = 1 + (slot.symbols >= _SYMBOLS_FOR_DOUBLE_DMRS * slot.dmrs_positions)
    ports = single_ports * dmrs_lengths if slot.symbols >= _FEWEST_SYMBOLS else 0
    grid = Grid(
        antennas=cell.antennas,
        prbs=slot.prbs,
        step=min(slot.prb_step, slot.prbs),
        symbols=slot.symbols,
        dmrs_positions=slot.dmrs_positions,
        single_ports=single_ports,
        max_layers=min(ports, cell.antennas, cell.max_users or ports, slot.max_grants),
        max_grants=slot.max_grants,
        mcs_table=slot.mcs_table,
    )
    return np.array([tuple(grid)], _GRID)


@kernel
def grid_in(table: Table) -> Grid:
    record = table[0]
    return Grid(
        record["antennas"],
        record["prbs"],
        record["step"],
        record["symbols"],
        record["dmrs_positions"],
        record["single_ports"],
        record["max_layers"],
        record["max_grants"],
        record["mcs_table"],
    )


@inner_loop
def dmrs_symbols(grid: Grid, layers: int) -> int:
    return grid.dmrs_positions * (1 if layers <= grid.single_ports else 2)


@inner_loop
def elements_of(grid: Grid, prbs: int, layers: int) -> int:
    """Return the resource elements that each of so many layers has for data."""
    return data_elements(prbs, grid.symbols - dmrs_symbols(grid, layers))


@inner_loop
def largest_block_bits(grid: Grid, prbs: int, layers: int) -> int:
    return block_bits(grid.mcs_table, TOP_MCS[grid.mcs_table], elements_of(grid, prbs, layers))
