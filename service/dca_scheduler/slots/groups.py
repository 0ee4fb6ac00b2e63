"""A group is the UEs that share some PRBs. It is written as consecutive rows of `GRANT`."""

import numpy as np

from dca_scheduler.kernels.jit import Record, Table, inner_loop
from dca_scheduler.nr.dmrs import MOST_RANK, free_ports
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import NO_LAYOUT, Grid
from dca_scheduler.slots.link_adaptation import Shape

GRANT = np.dtype(
    [
        ("candidate", np.int64),
        ("layers", np.int64),
        ("sinr", np.float64),  # of a layer, with the OLLA offset
        ("layout", np.int64),  # of the DMRS
        ("dmrs_ports", np.int64),  # a mask
        ("first_prb", np.int64),
        ("prbs", np.int64),
        ("packet_power", np.float64),  # 0: it is no packet that was placed apart
    ]
)


@inner_loop
def _lane_ports(port_table: int, taken: int, lane: int) -> int:
    """Lanes take the free ports in rising order. 0: there are too few."""
    ports = 0
    for _ in range(lane + 1):
        ports = free_ports(port_table, 1, True, taken)
        taken |= ports
    return ports


@inner_loop
def lane_ports(grid: Grid, group: Table, lane: int) -> int:
    taken = 0
    for grant in group:
        taken |= grant["dmrs_ports"]
    return _lane_ports(grid.port_table[group[0]["layout"]], taken, lane)


@inner_loop
def _has_ports_for(port_table: int, lanes: int, group: Table) -> bool:
    """The highest ranks choose first, since the tables have the fewest sets for them."""
    taken = 0
    for rank in range(MOST_RANK, 0, -1):
        for member in range(len(group)):
            if group[member]["layers"] == rank:
                ports = free_ports(port_table, rank, len(group) + lanes > 1, taken)
                if not ports:
                    return False
                group[member]["dmrs_ports"] = ports
                taken |= ports
    return lanes == 0 or _lane_ports(port_table, taken, lanes - 1) != 0


@inner_loop
def assign_ports(grid: Grid, group: Table) -> int:
    """Give the group the cheapest DMRS layout that has ports for its ranks, and return that."""
    for layout in range(grid.layouts):
        if _has_ports_for(grid.port_table[layout], grid.lanes, group):
            for member in range(len(group)):
                group[member]["layout"] = layout
            return layout
    return NO_LAYOUT


@inner_loop
def lone_layout(grid: Grid, rank: int) -> int:
    """Return the cheapest DMRS layout for a UE that has its PRBs to itself."""
    for layout in range(grid.layouts):
        table, lanes = grid.port_table[layout], grid.lanes
        ports = free_ports(table, rank, lanes > 0, 0)
        if ports and (lanes == 0 or _lane_ports(table, ports, lanes - 1)):
            return layout
    return NO_LAYOUT


@inner_loop
def shape_of(grid: Grid, candidates: Candidates, grant: Record, prbs: int) -> Shape:
    ue = grant["candidate"]
    table, max_mcs = int(candidates.mcs_table[ue]), int(candidates.max_mcs[ue])
    res_per_prb = int(grid.res_per_prb[grant["layout"]])
    return Shape(table, max_mcs, res_per_prb, prbs, int(grant["layers"]))
