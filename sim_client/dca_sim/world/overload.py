"""Telling from a run's books that a queue grows without end, and whose fault that is."""

import numpy as np

from dca_sim.client._arrays import Floats, Ints
from dca_sim.world.queues import Queues

_UNDELIVERED = 0.1  # of what was offered
# A backlog that grows steadily has averaged half its last size. A late burst's mean is far less.
_STEADY_GROWTH = (0.3, 0.7)
_MOST_NAMED = 5
_SHIELD = (
    " A long queue outweighs the others and takes long turns, so they wait too. To shield them: "
    "--set policy.weighting=served-rate --set cell.max_frame_length=50"
)


def growing_queues(queues: Queues) -> Ints:
    mean_bits = queues.backlog_area / queues.present_time()
    left_bits, (least, most) = queues.backlog_bits, _STEADY_GROWTH
    is_growing = (least * left_bits < mean_bits) & (mean_bits < most * left_bits)
    is_growing &= left_bits > _UNDELIVERED * queues.offered_bits
    return np.flatnonzero(is_growing & ~queues.is_full_buffer)


def overload_warnings(queues: Queues, rates_when_served: Floats, is_shielded: bool) -> list[str]:
    """`rates_when_served` is NaN for a user that never was."""
    growing = growing_queues(queues)
    loads = queues.offered_bits / queues.present_time()
    hopeless = growing[rates_when_served[growing] < loads[growing]]
    if 0 < len(hopeless) < np.count_nonzero(queues.offered_bits):
        remedy = "" if is_shielded else _SHIELD
        cause = "even if served all the time. Lower that load, or raise that SNR."
        return [f"{_queues_of(hopeless)} without end, and would {cause}{remedy}"]
    if len(growing):
        return [f"{_queues_of(growing)} through the whole run: lower --load, or run for longer."]
    return []


def _queues_of(users: Ints) -> str:
    if len(users) == 1:
        return f"The queue of user {users[0] + 1} grows"
    more = f" and {len(users) - _MOST_NAMED} more" if len(users) > _MOST_NAMED else ""
    return f"The queues of users {', '.join(map(str, users[:_MOST_NAMED] + 1))}{more} grow"
