"""From a chosen set to its frame: the length, the rates and the pilots."""

import numpy as np

from dca_scheduler.frames.fitted_length import fit_frame
from dca_scheduler.frames.full_length import full_length
from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.rates import expected_rates
from dca_scheduler.radio.zero_forcing import channel_rates
from dca_scheduler.request.settings import radio_in

SERVED = np.dtype(
    [("id", np.int64), ("rate", np.float64), ("pilot_period", np.int64), ("row", np.int64)]
)


@kernel
def _sort(members: Ints) -> None:
    for i in range(1, len(members)):
        member, slot = members[i], i
        while slot > 0 and members[slot - 1] > member:
            members[slot] = members[slot - 1]
            slot -= 1
        members[slot] = member


@entry_kernel(releases_gil=True)
def rates_on_channel(settings: Table, channel: Channel, members: Ints) -> Floats:
    """Put `members` in the request's order, and return their rates."""
    _sort(members)
    return channel_rates(radio_in(settings), channel, members)


@entry_kernel(releases_gil=False, may_interpret=True)
def make_frame(
    settings: Table, users: Table, members: Ints, known_rates: Floats
) -> tuple[Table, int, int]:
    """Return who is served, the length (0 if the set cannot be sent) and the pilot uses.

    Without `known_rates`, the expected ones stand.
    """
    radio, served = radio_in(settings), np.empty(len(members), SERVED)
    if len(members) > radio.max_users:
        return served, 0, 0
    _sort(members)
    rates = known_rates if len(known_rates) else expected_rates(radio, users, members)
    if settings[0]["fits_frames"]:
        length, _ = fit_frame(radio, users, members, rates)
    else:
        length = full_length(radio, users, members)
    if length == 0:
        return served, 0, 0
    pilots = 0
    for i in range(len(members)):
        user, entry = users[members[i]], served[i]
        count = 1 if user["coherence"] >= length else -(-length // user["coherence"])
        entry["id"], entry["rate"], entry["row"] = user["id"], rates[i], members[i]
        # Spread evenly, the same number of pilots keeps the estimate fresher.
        entry["pilot_period"] = length if count == 1 else -(-length // count)
        pilots += count
    return served, length, radio.pilot_length * pilots if len(members) > 1 else 0
