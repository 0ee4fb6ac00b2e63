"""Telling from a run's books that a queue grows without end or starves, and what to change."""

import numpy as np

from dca_sim.client._arrays import Floats, Ints
from dca_sim.world.traffic.queues import Queues

_UNDELIVERED = 0.1  # of what was offered
# A backlog that grows steadily has averaged half its last size. A late burst's mean is far less.
_STEADY_GROWTH = (0.3, 0.7)
_MOST_NAMED = 5
_STARVED = 0.02  # of the mean rate
_FAIR = "Equal queues favour the best channels. For fair shares: --set policy.weighting=served-rate"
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
        return [f"{_queues_of(queues.owners[hopeless])} without end, and would {cause}{remedy}"]
    if len(growing):
        named = _queues_of(queues.owners[growing])
        return [f"{named} through the whole run: lower --load, or run for longer."]
    rates = queues.delivered_bits / queues.present_time()
    if len(full := np.flatnonzero(queues.is_full_buffer)) and not is_shielded:
        starved = full[rates[full] < _STARVED * rates[full].mean()]
        if len(starved):
            named = _named(queues.owners[starved])
            return [f"Of the full buffers, {named} got next to nothing. {_FAIR}"]
    return []


def _named(users: Ints) -> str:
    more = f" and {len(users) - _MOST_NAMED} more" if len(users) > _MOST_NAMED else ""
    return f"user{'s' * (len(users) > 1)} {', '.join(map(str, users[:_MOST_NAMED] + 1))}{more}"


def _queues_of(users: Ints) -> str:
    form = "The queue of {} grows" if len(users) == 1 else "The queues of {} grow"
    return form.format(_named(users))
