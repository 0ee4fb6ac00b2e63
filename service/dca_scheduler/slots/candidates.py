"""The users that could get a grant, as their old estimates show them.

Unlike a frame, a slot trains nobody: the host precodes with the very estimates that it reported.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel, record_of
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.nr.tbs import EFFICIENCIES, TOP_MCS
from dca_scheduler.radio.aging import aged_sinr, kept_after, pilot_share
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.greedy import MOST_CANDIDATES, Pool
from dca_scheduler.radio.rates import quick_log2
from dca_scheduler.request.columns import AGE, QUEUE, RETRANSMIT, SINR_OFFSET, is_given
from dca_scheduler.request.settings import TICKS_PER_SLOT
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.grid import Grid, elements_of, largest_block_bits
from dca_scheduler.slots.link_adaptation import GAP

_FEWEST_KEPT = 128  # candidates, in a cell that has more
_LEAST_WEIGHT = 1e-6  # beside the top one, so that blocks left over go to any user with data
_MISSING_SHARE = 0.25  # of a failed block's information: the user kept what it heard
_RETRANSMISSION_LIFT = 1.25  # over the best that new data could earn in a full group


class Candidates:
    rows: Ints  # where each is in the request
    retransmit_bits: Floats  # 0: it is sent new data
    wanted_bits: Floats  # its queue, or the information that its retransmission must bring
    lone_sinr: Floats  # when sent alone, with its margin
    has_beam: Ints
    is_open: Ints  # it has no grant yet
    pool: Pool


CANDIDATES = record_of(Candidates, MOST_CANDIDATES)


@kernel
def _resent_bits(grid: Grid, reports: Table, n: int) -> float:
    """One too large for this slot waits, and does not hold up the user's new data."""
    size_bits = float(reports[RETRANSMIT, n])
    fits = size_bits > 0 and size_bits <= largest_block_bits(grid, grid.prbs, 1)
    return size_bits if fits else 0.0


@kernel
def rows_with_data(grid: Grid, reports: Table) -> Ints:
    rows, count = np.empty(reports.shape[1], np.int64), 0
    for n in range(len(rows) if grid.max_layers else 0):
        if reports[QUEUE, n] > 0 or _resent_bits(grid, reports, n):
            rows[count], count = n, count + 1
    return rows[:count]


@kernel
def _estimate(
    grid: Grid, users: Table, reports: Table, channel: Channel, n: int, sees_age: bool
) -> tuple[float, float]:
    """Return the estimate's ‖h‖², and the share ρ² that it keeps in mid-slot; 0 for none."""
    energy, age = channel.gains[n] / users[n]["snr"], reports[AGE, n]
    if channel.directions.shape[1] == 0 and not math.isnan(age):  # the host keeps it to itself
        energy = float(grid.antennas)
    if energy == 0:
        return 0.0, 0.0
    if not (sees_age and is_given(reports, AGE)):
        return energy, pilot_share(reports, n)
    cycles = (age + 0.5) * TICKS_PER_SLOT / (8 * users[n]["coherence"])
    return energy, pilot_share(reports, n) * kept_after(cycles)


@inner_loop
def carried_bits(grid: Grid, sinr: float, elements: int) -> float:
    top = EFFICIENCIES[grid.mcs_table, TOP_MCS[grid.mcs_table]]
    return float(elements * min(quick_log2(1 + sinr), top))


@kernel
def shortlist(
    grid: Grid, users: Table, reports: Table, channel: Channel, rows: Ints, sees_age: bool
) -> Ints:
    """Of a crowd, return the retransmissions and those that promise most, alone or in a group."""
    room = min(max(_FEWEST_KEPT, 2 * grid.max_grants), MOST_CANDIDATES)
    if len(rows) <= room:
        return rows
    promise, elements = np.empty(len(rows)), elements_of(grid, grid.prbs, 1)
    for j, n in enumerate(rows):
        user, (energy, kept) = users[n], _estimate(grid, users, reports, channel, n, sees_age)
        sinr = aged_sinr(user["snr"], energy, kept, 1.0) / GAP
        bits = min(user["queue_bits"], carried_bits(grid, sinr, elements)) / grid.max_layers
        sinr = aged_sinr(user["snr"], energy, kept, 1 / grid.max_layers) / GAP
        bits += min(user["queue_bits"], carried_bits(grid, sinr, elements))
        promise[j] = np.inf if _resent_bits(grid, reports, n) else user["weight"] * bits
    best = falling_order(promise)[:room]
    for j in range(room):
        best[j] = rows[best[j]]
    return best


@kernel
def fill_candidates(
    candidates: Candidates,
    grid: Grid,
    users: Table,
    reports: Table,
    channel: Channel,
    rows: Ints,
    sees_age: bool,
) -> None:
    pool, top_weight = candidates.pool, 0.0
    pool.count = len(rows)
    for n in rows:
        top_weight = max(top_weight, users[n]["weight"])
    for j, n in enumerate(rows):
        candidates.rows[j], pool.snr[j], pool.pilot_uses[j] = n, users[n]["snr"], 0.0
        energy, pool.kept[j] = _estimate(grid, users, reports, channel, n, sees_age)
        candidates.has_beam[j], pool.energies[j] = energy > 0, energy if energy > 0 else 1.0
        pool.trust[j] = channel.directions.shape[1] > 0
        pool.margins[j] = math.exp(reports[SINR_OFFSET, n] * NEPERS_PER_DB) / GAP
        candidates.lone_sinr[j] = pool.margins[j] * aged_sinr(
            pool.snr[j], energy, pool.kept[j], 1.0
        )
        pool.weights[j] = _LEAST_WEIGHT + (users[n]["weight"] / top_weight if top_weight else 0.0)
        size_bits = candidates.retransmit_bits[j] = _resent_bits(grid, reports, n)
        candidates.wanted_bits[j] = _MISSING_SHARE * size_bits if size_bits else reports[QUEUE, n]
    _lift_retransmissions(candidates, grid)


@inner_loop
def lone_worth(candidates: Candidates, grid: Grid, j: int, prbs: int) -> float:
    bits = carried_bits(grid, candidates.lone_sinr[j], elements_of(grid, prbs, 1))
    return float(candidates.pool.weights[j] * min(candidates.wanted_bits[j], bits))


@inner_loop
def _lift_retransmissions(candidates: Candidates, grid: Grid) -> None:
    """A failed block holds up all of its user's later ones, so it goes ahead of new data."""
    pool, best, elements = candidates.pool, 0.0, elements_of(grid, grid.prbs, 1)
    for j in range(pool.count):
        sinr = aged_sinr(pool.snr[j], pool.energies[j], pool.kept[j], 1 / grid.max_layers)
        bits = carried_bits(grid, pool.margins[j] * sinr, elements)
        best = max(best, pool.weights[j] * min(candidates.wanted_bits[j], bits))
    for j in range(pool.count):
        if candidates.retransmit_bits[j]:
            own = max(lone_worth(candidates, grid, j, grid.prbs), 1e-9 * best)
            pool.weights[j] *= max(_RETRANSMISSION_LIFT * best / own, 1.0) if own > 0 else 1.0
