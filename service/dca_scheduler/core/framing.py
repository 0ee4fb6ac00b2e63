"""From a chosen set to its frame: the length, the rates and the pilots."""

import numpy as np

from dca_scheduler.core.cell import Radio
from dca_scheduler.core.channel import Channel
from dca_scheduler.core.fitting import fit_frame
from dca_scheduler.core.frames import full_length
from dca_scheduler.core.jit import Complexes, Floats, Ints, Table, entry_kernel
from dca_scheduler.core.rates import channel_rates, expected_rates

NO_CHANNEL = Channel(np.empty((0, 0), np.complex128), np.empty(0))


@entry_kernel
def make_frame(
    radio: Radio,
    users: Table,
    directions: Complexes,
    gains: Floats,
    members: Ints,
    is_fitted: bool,
    ids_and_periods: Ints,
    rates: Floats,
) -> tuple[int, int]:
    """Fill the last two arrays; return the length, 0 if the set cannot be sent, and pilot uses."""
    if len(members) > radio.max_users:
        return 0, 0
    if len(gains):
        found = channel_rates(radio, Channel(directions, gains), members)
    else:
        found = expected_rates(radio, users, members)
    if is_fitted:
        length, _ = fit_frame(radio, users, members, found)
    else:
        length = full_length(radio, users, members)
    if length == 0:
        return 0, 0
    pilots = 0
    for i in range(len(members)):
        user = users[members[i]]
        user["is_served"] = 1
        count = 1 if user["coherence"] >= length else -(-length // user["coherence"])
        ids_and_periods[0, i], rates[i] = user["id"], found[i]
        # Spread evenly, the same number of pilots keeps the estimate fresher.
        ids_and_periods[1, i] = length if count == 1 else -(-length // count)
        pilots += count
    return length, radio.pilot_length * pilots if len(members) > 1 else 0
