"""A slot's resources in the form that kernels take, and what each DMRS layout leaves of them."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table, inner_loop, record_of
from dca_scheduler.nr.dmrs import LAYOUTS, MOST_PORTS, Layout, layouts_for
from dca_scheduler.nr.tbs import counted_res

FEWEST_SYMBOLS = 3  # of mapping type A: TS 38.214, table 5.1.2.1-1
NO_LAYOUT = -1


class Resources(NamedTuple):
    antennas: int
    prbs: int
    subband_prbs: int
    symbols: int
    first_symbol: int
    max_layers: int
    max_ues: int  # on one PRB
    max_grants: int
    dmrs_type: int
    dmrs_max_length: int
    dmrs_additional_position: int
    x_overhead: int = 0
    data_beside_dmrs: bool = True  # in the CDM groups that no port needs


class Grid:
    """The arrays have an entry for each usable DMRS layout, the one with most data REs first."""

    antennas: int
    prbs: int
    subband_prbs: int
    max_layers: int  # 0: the slot has no room for data
    max_ues: int
    max_grants: int
    lanes: int  # ports that each group leaves free for packets; 0 but while they are placed
    layouts: int
    port_table: Ints  # its place in `nr.dmrs.LAYOUTS`
    cdm_groups: Ints
    dmrs_length: Ints
    dmrs_symbol_mask: Ints
    dmrs_symbol_count: Ints
    res_per_prb: Ints  # N'_RE


_GRID = record_of(Grid, len(LAYOUTS))


@inner_loop
def latest_first_symbol(symbols: int) -> int:
    """The PDSCH starts after a control region of up to two symbols."""
    return min(2, 14 - symbols)


def _usable_layouts(slot: Resources) -> list[Layout]:
    pdsch = slot.first_symbol, slot.symbols, slot.x_overhead
    layouts = layouts_for(
        slot.dmrs_type, slot.dmrs_max_length, slot.dmrs_additional_position, *pdsch
    )
    all_groups = slot.dmrs_type + 1
    return [each for each in layouts if slot.data_beside_dmrs or each.cdm_groups == all_groups]


def grid_of(slot: Resources) -> Table:
    """Return a table of one `Grid`."""
    layouts = _usable_layouts(slot) if slot.symbols >= FEWEST_SYMBOLS else []
    ports = max((2 * each.cdm_groups * each.dmrs_length for each in layouts), default=0)
    grid = np.zeros(1, _GRID)
    grid["antennas"], grid["prbs"] = slot.antennas, slot.prbs
    grid["subband_prbs"] = min(slot.subband_prbs, slot.prbs)
    grid["max_layers"] = min(ports, slot.antennas, slot.max_layers) if slot.max_grants else 0
    grid["max_ues"], grid["max_grants"] = min(slot.max_ues, MOST_PORTS), slot.max_grants
    grid["layouts"] = len(layouts)
    for place, layout in enumerate(layouts):
        for name, value in layout._asdict().items():
            grid[name][0, place] = value
    return grid


@inner_loop
def data_res(grid: Grid, layout: int, prbs: int) -> int:
    """Return N_RE: the REs that each layer has for data."""
    return counted_res(grid.res_per_prb[layout], prbs)


@inner_loop
def subbands_in(grid: Grid, prbs: int) -> int:
    """The band's last subband may be short."""
    return -(-prbs // grid.subband_prbs)
