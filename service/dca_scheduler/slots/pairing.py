"""Which UEs share some PRBs, and at which ranks. Each way writes a group, and returns its size."""

from dca_scheduler.kernels.jit import Table, inner_loop
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.span import entry
from dca_scheduler.slots.candidates import Candidates, fewest_layers, lone_bits
from dca_scheduler.slots.grid import NO_LAYOUT, Grid, data_res
from dca_scheduler.slots.groups import assign_ports, lone_layout
from dca_scheduler.slots.link_adaptation import efficiency_at
from dca_scheduler.slots.selection import (
    NO_LAYER,
    Search,
    add,
    clear,
    list_ranks,
    remove,
    score_candidates,
    set_layout,
    sum_rate,
    ue_sinr,
)

BETTER = 1 + 1e-9
_NEARLY_DEPENDENT = 1e-4


@inner_loop
def _fits_alone(grid: Grid, candidates: Candidates, ue: int, prbs: int) -> bool:
    rank = candidates.lone_rank[ue]
    layout = lone_layout(grid, rank)
    return bool(
        candidates.is_open[ue] and fewest_layers(grid, candidates, ue, layout, prbs) <= rank
    )


@inner_loop
def _write_alone(grid: Grid, candidates: Candidates, ue: int, group: Table) -> None:
    group[0]["candidate"], group[0]["layers"] = ue, candidates.lone_rank[ue]
    group[0]["sinr"] = candidates.lone_sinr[ue]
    assign_ports(grid, group[:1])


@inner_loop
def best_alone(grid: Grid, candidates: Candidates, prbs: int, group: Table) -> tuple[int, float]:
    """SU-MIMO. Return the size, which is 0 only if nobody can be sent, and the weighted bits."""
    best_ue, best_bits = 0, -1.0
    for ue in range(candidates.ues):
        bits = candidates.weight[ue] * lone_bits(grid, candidates, ue, prbs)
        if bits > best_bits and _fits_alone(grid, candidates, ue, prbs):
            best_ue, best_bits = ue, bits
    if best_bits < 0:
        return 0, 0.0
    _write_alone(grid, candidates, best_ue, group)
    return 1, best_bits


@inner_loop
def _may_join(grid: Grid, candidates: Candidates, search: Search, layer: int, room: int) -> bool:
    """A UE's layers join in their order. `room` is the most UEs that the group may have."""
    ue, selection = candidates.ue[layer], search.selection
    is_next = layer - candidates.first_layer[ue] == selection.rank[ue]
    has_room = selection.rank[ue] > 0 or selection.ues < min(room, grid.max_ues)
    return bool(is_next and has_room and candidates.is_open[ue])


@inner_loop
def _layout_with(
    grid: Grid, candidates: Candidates, search: Search, layer: int, trial: Table
) -> int:
    """Return the DMRS layout that the set needs, with a further layer unless that is `NO_LAYER`."""
    list_ranks(candidates, search, trial)
    ues = search.selection.ues
    if layer != NO_LAYER:
        ue, place = candidates.ue[layer], 0
        while place < ues and trial[place]["candidate"] != ue:
            place += 1
        trial[place]["candidate"], trial[place]["layers"] = ue, search.selection.rank[ue] + 1
        ues = max(ues, place + 1)
    return assign_ports(grid, trial[:ues])


@inner_loop
def _add_best(grid: Grid, candidates: Candidates, search: Search, trial: Table) -> bool:
    """Add the layer of the highest score for which the DMRS has a port, if there is one."""
    scores = search.selection.scores
    while True:
        best, best_score = NO_LAYER, -1.0
        for layer in range(candidates.layers):
            if scores[layer] > best_score and _may_join(
                grid, candidates, search, layer, len(trial)
            ):
                best, best_score = layer, scores[layer]
        if best == NO_LAYER:
            return False
        layout = _layout_with(grid, candidates, search, best, trial)
        if layout != NO_LAYOUT and search.span.distances[best] > _NEARLY_DEPENDENT:
            add(candidates, search, best)
            set_layout(grid, candidates, search.selection, layout)
            return True
        scores[best] = -1.0


@inner_loop
def _remove_weakest(grid: Grid, candidates: Candidates, search: Search, trial: Table) -> None:
    selection = search.selection
    weakest, best_rest = 0, -1.0
    for member in range(selection.size):
        layer = search.span.members[member]
        ue = candidates.ue[layer]
        if layer == candidates.first_layer[ue] + selection.rank[ue] - 1:  # only a UE's last
            rest = sum_rate(grid, candidates, search, member)
            if rest > best_rest:
                weakest, best_rest = member, rest
    remove(candidates, search, weakest)
    set_layout(grid, candidates, selection, _layout_with(grid, candidates, search, NO_LAYER, trial))


@inner_loop
def _holds_its_blocks(grid: Grid, candidates: Candidates, search: Search) -> bool:
    selection = search.selection
    for member in range(selection.size):
        ue = candidates.ue[search.span.members[member]]
        needed = fewest_layers(grid, candidates, ue, selection.layout, selection.prbs)
        if needed > selection.rank[ue]:
            return False
    return True


@inner_loop
def _write_selection(grid: Grid, candidates: Candidates, search: Search, group: Table) -> int:
    ues = search.selection.ues
    list_ranks(candidates, search, group)
    assign_ports(grid, group[:ues])
    for member in range(ues):
        group[member]["sinr"] = ue_sinr(grid, candidates, search, group[member]["candidate"])
    return ues


@inner_loop
def _grow(grid: Grid, candidates: Candidates, search: Search, planned: int, trial: Table) -> None:
    """Add layers up to `planned` regardless, and then until one has lowered the sum rate."""
    selection = search.selection
    reached = sum_rate(grid, candidates, search, NO_LAYER)
    while selection.size < grid.max_layers:
        score_candidates(grid, candidates, search, planned)
        if not _add_best(grid, candidates, search, trial):
            return
        before, reached = reached, sum_rate(grid, candidates, search, NO_LAYER)
        if selection.size > planned and reached <= before:
            return


@inner_loop
def best_group(
    grid: Grid, candidates: Candidates, search: Search, prbs: int, group: Table, trial: Table
) -> int:
    """Find the group of the highest weighted sum rate. `trial` is scratch, as long as `group`.

    Grown from one layer up, a group would start with a UE that is strong only alone, and stop
    there. So it is grown as if it were already large, and then its weakest layers are taken out
    one by one. A second round of growing and shrinking lets better layers take their place.
    """
    size, best_bits = best_alone(grid, candidates, prbs, group)
    if min(len(group), grid.max_ues, grid.max_layers, candidates.ues) < 2:
        return size
    selection = search.selection
    clear(grid, candidates, search, prbs)
    for planned in (min(candidates.planned_layers, grid.max_layers), 1):
        _grow(grid, candidates, search, planned, trial)
        peak_bits = 0.0
        while selection.ues > 1 and selection.layout != NO_LAYOUT:
            rate = sum_rate(grid, candidates, search, NO_LAYER)
            bits = rate * data_res(grid, selection.layout, prbs)
            if bits > best_bits * BETTER and _holds_its_blocks(grid, candidates, search):
                size, best_bits = _write_selection(grid, candidates, search, group), bits
            elif rate * data_res(grid, max(selection.layout - 1, 0), prbs) < peak_bits:
                break  # past the peak, even with the next cheaper DMRS
            peak_bits = max(peak_bits, bits)
            _remove_weakest(grid, candidates, search, trial)
    return size


@inner_loop
def _drop_alike(candidates: Candidates, search: Search, correlation_limit: float) -> None:
    newest = search.span.members[search.selection.size - 1]
    for layer in range(candidates.layers):
        if squared(entry(search.gram.entries, newest, layer)) > correlation_limit**2:
            search.selection.scores[layer] = -1.0


@inner_loop
def semi_orthogonal_group(
    grid: Grid,
    candidates: Candidates,
    search: Search,
    prbs: int,
    correlation_limit: float,
    group: Table,
    trial: Table,
) -> int:
    """The textbook's way: layers join by falling weight × their rate alone, unless they are too
    like a member. A UE that is left out is sent alone where it earns more than the group."""
    selection = search.selection
    size, lone_weighted_bits = best_alone(grid, candidates, prbs, group)
    clear(grid, candidates, search, prbs)
    for layer in range(candidates.layers):
        ue = candidates.ue[layer]
        snr = candidates.beam_snr[layer] + candidates.spill_snr[layer]
        efficiency = efficiency_at(candidates.offset[ue] * snr)
        selection.scores[layer] = candidates.weight[ue] * efficiency
    while selection.size < grid.max_layers and _add_best(grid, candidates, search, trial):
        if _holds_its_blocks(grid, candidates, search):
            _drop_alike(candidates, search, correlation_limit)
        else:
            selection.scores[search.span.members[selection.size - 1]] = -1.0
            remove(candidates, search, selection.size - 1)
            set_layout(
                grid, candidates, selection, _layout_with(grid, candidates, search, NO_LAYER, trial)
            )
    if selection.ues < 2:
        return size
    bits = sum_rate(grid, candidates, search, NO_LAYER) * data_res(grid, selection.layout, prbs)
    if bits <= lone_weighted_bits and not selection.rank[group[0]["candidate"]]:
        return size
    return _write_selection(grid, candidates, search, group)
