"""A frame from old estimates, for channels that drift: the set, its length and its pilots."""

import numpy as np

from dca_scheduler.frames.aging.candidates import (
    CANDIDATES,
    Candidates,
    expected_energies,
    fill_candidates,
    shortlist,
)
from dca_scheduler.frames.aging.length import fit_length, fit_pilots, terms_at
from dca_scheduler.frames.aging.pilots import price_pilots
from dca_scheduler.frames.aging.search import search, set_span
from dca_scheduler.frames.assembly import SERVED
from dca_scheduler.frames.fitted_length import fit_single
from dca_scheduler.frames.policies.rule import Problem
from dca_scheduler.kernels.budget import UNLIMITED, is_exhausted, new_budget
from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.greedy import MOST_CANDIDATES, growth_of, rate_of
from dca_scheduler.radio.rates import single_user_rate
from dca_scheduler.radio.span import Span
from dca_scheduler.request.settings import Radio, radio_in


def aged_frame(problem: Problem, held: Ints) -> tuple[Table, int, int, bool]:
    """Return who is served, the length, the pilot uses, and whether the time ran out.

    With `held` rows, that set is framed; a length of 0 then says that it cannot be sent.
    """
    assert problem.channel is not None
    request = problem.settings, problem.users, problem.reports, problem.channel
    return _aged_frame(*request, held, problem.time_left_ns(), np.empty(1, CANDIDATES))


@kernel
def _best_alone(
    radio: Radio, users: Table, energies: Floats, rows: Ints, credits_queues: bool
) -> tuple[Table, int, float]:
    """Return the best single-user frame: who is served, the length and the objective."""
    served, best_length, best = np.empty(1, SERVED), 0, -1.0
    for n in rows:
        user = users[n]
        rate = single_user_rate(radio, user["snr"] * energies[n])
        length, carried = fit_single(radio, user["queue_bits"] if credits_queues else np.inf, rate)
        if user["weight"] * carried > best:
            best_length, best, entry = length, user["weight"] * carried, served[0]
            entry["id"], entry["rate"], entry["pilot_period"], entry["row"] = (
                user["id"],
                rate,
                length,
                n,
            )
    return served, best_length, best


@kernel
def _served(
    radio: Radio, users: Table, candidates: Candidates, span: Span, size: int, length: int
) -> tuple[Table, int]:
    """Return who is served, in the request's order, and the pilot uses."""
    fit_pilots(radio, candidates, span, size, length)
    pool, terms = candidates.pool, terms_at(radio, candidates, length)
    served, earliness, pilot_uses = np.empty(size, SERVED), np.empty(size), 0
    for m in range(size):
        earliness[m] = -candidates.rows[span.members[m]]
    for i, m in enumerate(falling_order(earliness)):
        j, entry = span.members[m], served[i]
        entry["row"], entry["id"] = candidates.rows[j], users[candidates.rows[j]]["id"]
        entry["rate"] = rate_of(terms, pool.sinr[m])
        entry["pilot_period"] = -(-length // int(pool.pilot_uses[j] / radio.pilot_length))
        pilot_uses += int(pool.pilot_uses[j])
    return served, pilot_uses


@entry_kernel(releases_gil=True)
def _aged_frame(
    settings: Table,
    users: Table,
    reports: Table,
    channel: Channel,
    held: Ints,
    time_ns: int,
    scratch: Table,
) -> tuple[Table, int, int, bool]:
    radio, credits_queues = radio_in(settings), settings[0]["fits_frames"]
    budget = new_budget(time_ns, UNLIMITED)
    energies = expected_energies(radio, users, reports, channel)
    rows = held if len(held) else shortlist(radio, users, energies)
    alone, alone_length, alone_objective = _best_alone(radio, users, energies, rows, credits_queues)
    most = min(radio.max_users, len(rows), MOST_CANDIDATES)
    if len(held) > most:
        return alone, 0, 0, False
    if most < 2:
        return alone, alone_length, 0, False
    candidates = scratch[0]
    rows, lasting = fill_candidates(candidates, users, reports, channel, rows, credits_queues)
    growth = growth_of(channel.directions, rows, lasting, most, budget)
    span = growth.span
    if len(held):
        size = set_span(candidates, growth, 0, np.arange(most))
        price_pilots(radio, candidates, size * alone_objective / 2)
    else:
        size = search(radio, candidates, growth, alone_objective)
    length, objective = fit_length(radio, candidates, span, size) if size > 1 else (0, -1.0)
    if len(held) and length == 0:
        return alone, 0, 0, False
    if not len(held) and objective <= alone_objective:
        return alone, alone_length, 0, is_exhausted(budget)
    served, pilot_uses = _served(radio, users, candidates, span, size, length)
    return served, length, pilot_uses, is_exhausted(budget) and not len(held)
