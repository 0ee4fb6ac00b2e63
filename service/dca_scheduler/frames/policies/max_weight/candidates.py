"""The users that could be in a multi-user set, as columns."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.kernels.jit import Floats, Ints, Table, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.radio.rates import array_gain, rate_at
from dca_scheduler.request.settings import Radio


class Candidates(NamedTuple):
    """By falling coherence, so those that can last a given frame come first."""

    rows: Ints  # where each is in the request
    weights: Floats
    snr: Floats
    frame_limits: Ints


@kernel
def candidates_of(users: Table) -> Candidates:
    keys = np.empty(len(users))
    count = 0
    for n in range(len(users)):
        keys[n] = users[n]["coherence"] if users[n]["weight"] > 0 else -1.0
        count += users[n]["weight"] > 0
    rows = falling_order(keys)[:count]
    weights, snr, frame_limits = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for i in range(count):
        user = users[rows[i]]
        weights[i], snr[i], frame_limits[i] = user["weight"], user["snr"], user["frame_limit"]
    return Candidates(rows, weights, snr, frame_limits)


@kernel
def largest_plain_set(radio: Radio, candidates: Candidates) -> int:
    """Return the size of the largest set that one round of pilots can serve."""
    size = 0
    while size < len(candidates.rows) and size < largest_size(radio, candidates.frame_limits[size]):
        size += 1
    return size


@kernel
def has_one_snr(candidates: Candidates) -> bool:
    differing = 0
    for snr in candidates.snr:
        differing += snr != candidates.snr[0]
    return differing == 0


@kernel
def sinr_per_snr(radio: Radio, size: int) -> float:
    """Return a user's expected SINR over its SNR, at equal power in a set of `size`."""
    return array_gain(radio, size) / size


@kernel
def fill_rates(radio: Radio, snr: Floats, size: int, rates: Floats) -> None:
    """Write each user's rate at equal power in a set of `size`."""
    factor = sinr_per_snr(radio, size)
    for i in range(len(snr)):
        rates[i] = rate_at(radio, snr[i] * factor)


@kernel
def rank_in(keys: Floats, position: int, ranked: Ints, kept: int) -> int:
    """Insert `position` among the `kept` best so far, by falling key; return the slot it takes.

    `ranked` holds as many as it has room for. A slot of `len(ranked)` means: not among them.
    """
    key, slot = keys[position], kept
    if kept == len(ranked):
        if key <= keys[ranked[kept - 1]]:
            return kept
        slot -= 1
    while slot > 0 and keys[ranked[slot - 1]] < key:
        ranked[slot] = ranked[slot - 1]
        slot -= 1
    ranked[slot] = position
    return slot


@kernel
def top_rows(candidates: Candidates, keys: Floats, count: int, size: int) -> Ints:
    """Return the request rows of the `size` largest keys among the first `count` candidates."""
    ranked = np.empty(size, np.int64)
    for position in range(count):
        rank_in(keys, position, ranked, min(position, size))
    for slot in range(size):
        ranked[slot] = candidates.rows[ranked[slot]]
    return ranked
