"""The users as old estimates show them.

Those who are chosen are trained afresh, so an old estimate only says who fits with whom, and
roughly how strong a user is. It says that for longer than it could steer a beam: a user's
scatterers, and so its directions, change over metres and not over wavelengths.
"""

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel, record_of
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.aging import kept_after, pilot_share
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.greedy import MOST_CANDIDATES, Pool, crowding_of
from dca_scheduler.radio.rates import quick_log2
from dca_scheduler.request.columns import AGE
from dca_scheduler.request.settings import Radio

_FEWEST_KEPT = 128  # candidates, in a cell that has more
# In 3GPP's urban channels, a row keeps about this squared correlation with its own distant past.
_LASTING_LIKENESS = 0.5
# Two users that were once alike are likely to be so again, so the Gram matrix forgets even less.
_LASTING_DIRECTION = 0.9


class Candidates:
    """By falling coherence, so those that can last a given frame come first."""

    rows: Ints  # where each is in the request
    frame_limits: Ints
    coherence: Floats
    weights: Floats
    heard: Floats  # the estimate's ‖h‖² without its noise; 0 where there is none
    kept: Floats  # of the estimate, at the frame's start
    pilot_shares: Floats
    drains_per_use: Floats  # about the share of its queue that a user sends in a channel use
    best_periods: Floats  # of its pilots
    crowding: float
    pool: Pool


CANDIDATES = record_of(Candidates, MOST_CANDIDATES)


@kernel
def old_estimate(users: Table, reports: Table, channel: Channel, n: int) -> tuple[float, float]:
    """Return `Candidates.heard` and `kept`."""
    if channel.gains[n] == 0:
        return 0.0, 0.0
    kept, share = kept_after(reports[AGE, n] / (8 * users[n]["coherence"])), pilot_share(reports, n)
    return channel.gains[n] / users[n]["snr"] * share, kept


@inner_loop
def foresee(radio: Radio, heard: float, kept: float, share: float) -> tuple[float, float]:
    """Return how far an estimate is trusted, and the expected ‖h‖²: for the rest that is M."""
    trust = (_LASTING_LIKENESS + (1 - _LASTING_LIKENESS) * kept) * share * (heard > 0)
    return trust, trust * heard + (1 - trust) * radio.antennas


@kernel
def expected_energies(radio: Radio, users: Table, reports: Table, channel: Channel) -> Floats:
    energies = np.empty(len(users))
    for n in range(len(users)):
        heard, kept = old_estimate(users, reports, channel, n)
        _, energies[n] = foresee(radio, heard, kept, pilot_share(reports, n))
    return energies


@kernel
def shortlist(radio: Radio, users: Table, energies: Floats) -> Ints:
    """Return the users with data; of a crowd, the most promising."""
    promise, rows, count = np.zeros(len(users)), np.empty(len(users), np.int64), 0
    for n in range(len(users)):
        user = users[n]
        if user["weight"] > 0:
            rate = quick_log2(1 + user["snr"] * energies[n] / radio.max_users)
            data_share = user["coherence"] / (user["coherence"] + radio.max_users)
            promise[n] = user["weight"] * (rate * data_share + 1e-30)
            rows[count], count = n, count + 1
    for n in range(len(users)):
        if count == 0 and users[n]["queue_bits"] > 0:  # every weight has underflowed
            rows[0], count = n, 1
    room = min(max(_FEWEST_KEPT, 2 * radio.max_users), MOST_CANDIDATES)
    return falling_order(promise)[:room] if count > room else rows[:count]


@kernel
def fill_candidates(
    candidates: Candidates,
    users: Table,
    reports: Table,
    channel: Channel,
    chosen: Ints,
    credits_queues: bool,
) -> tuple[Ints, Floats]:
    """Return the candidates' rows, and the share of each one's direction that lasts."""
    pool, lasting = candidates.pool, np.empty(len(chosen))
    pool.count, candidates.crowding = len(chosen), crowding_of(channel.directions, channel.gains)
    for j in range(pool.count):
        lasting[j] = users[chosen[j]]["coherence"]
    rows = falling_order(lasting)
    for j in range(pool.count):
        n = rows[j] = candidates.rows[j] = chosen[rows[j]]
        user = users[n]
        candidates.coherence[j], candidates.frame_limits[j] = user["coherence"], user["frame_limit"]
        candidates.heard[j], candidates.kept[j] = old_estimate(users, reports, channel, n)
        candidates.weights[j], candidates.pilot_shares[j] = user["weight"], pilot_share(reports, n)
        pool.snr[j] = user["snr"]
        pool.queue_bits[j] = user["queue_bits"] if credits_queues else np.inf
        drain = quick_log2(1 + user["snr"]) / max(pool.queue_bits[j], 1e-30)
        candidates.drains_per_use[j] = min(drain, 1.0)
        lasting[j] = _LASTING_DIRECTION + (1 - _LASTING_DIRECTION) * candidates.kept[j]
    return rows, lasting
