"""One step of the search: take the users worth most at a size and length, and fit their frame."""

import math
from typing import NamedTuple

from dca_scheduler.frames.fitted_length import fit_frame
from dca_scheduler.frames.full_length import largest_size
from dca_scheduler.frames.policies.max_weight.candidates import Candidates, fill_rates, top_rows
from dca_scheduler.frames.policies.max_weight.priced import rate_elasticity
from dca_scheduler.kernels.budget import spend
from dca_scheduler.kernels.jit import Floats, Ints, Table, kernel
from dca_scheduler.radio.rates import array_gain, expected_rates, rate_at
from dca_scheduler.request.settings import Radio

BETTER = 1 + 1e-9


class Frame(NamedTuple):
    members: Ints
    length: int
    objective: float


class Search(NamedTuple):
    users: Table
    candidates: Candidates
    bounds: Floats  # on the objective at each size
    budget: Ints
    keys: Floats  # scratch
    rates: Floats  # [k, i]: candidate i's rate at equal power in a set of k
    rates_are_known: Ints


@kernel
def fitted(radio: Radio, users: Table, members: Ints) -> Frame:
    length, objective = fit_frame(radio, users, members, expected_rates(radio, users, members))
    return Frame(members, length, objective)


@kernel
def _rank(
    radio: Radio, search: Search, near: Frame, size: int, length: int, count: int, price: float
) -> None:
    """Write into `search.keys` what each of the first `count` candidates is worth.

    That is its weighted bits, less what its extra pilots and, at equal SINR, its weak channel take
    from the others. Those prices are `price` times the objective's slopes at the frame `near`.
    """
    users, (rows, weights, snr, _), keys = search.users, search.candidates, search.keys
    mean_cost = retraining = 0.0
    for member in near.members:
        mean_cost += 1 / (users[member]["snr"] * len(near.members))
        if radio.mid_frame_pilots:
            retraining += math.ceil(length / users[member]["coherence"]) - 1
    data = float(length - radio.pilot_length * size)
    data = max(data - radio.pilot_length * retraining, data / 3)
    worth = near.objective * length * price
    pilot_price, cost_price, rates = worth * radio.pilot_length / data, 0.0, search.rates[size]
    if not radio.equal_power:
        sinr = array_gain(radio, size) / (size * mean_cost)
        cost_price, rate = worth / (size * mean_cost) * rate_elasticity(sinr), rate_at(radio, sinr)
        for i in range(count):
            rates[i] = rate
    elif not search.rates_are_known[size]:
        search.rates_are_known[size] = 1
        fill_rates(radio, snr, size, rates)
    for i in range(count):
        user = users[rows[i]]
        keys[i] = weights[i] * min(user["queue_bits"], data * rates[i])
        if not radio.equal_power:
            keys[i] -= cost_price / snr[i]
        if radio.mid_frame_pilots:
            keys[i] -= pilot_price * (math.ceil(length / user["coherence"]) - 1)


@kernel
def _is_same_set(first: Ints, second: Ints) -> bool:
    shared = 0
    if len(first) == len(second):
        for member in first:
            for other in second:
                shared += member == other
    return shared == len(first)


@kernel
def try_move(
    radio: Radio, search: Search, best: Frame, size: int, length: int, price: float
) -> Frame:
    """Return the better of `best` and the move's frame. A size that cannot be is lowered."""
    frame_limits = search.candidates.frame_limits
    length = max(-(-length // radio.step) * radio.step, radio.min_length)
    length = min(length, frame_limits[0 if radio.mid_frame_pilots else 1])
    count = len(frame_limits)
    while not radio.mid_frame_pilots and frame_limits[count - 1] < length:
        count -= 1
    size = min(size, count, largest_size(radio, length))
    if size < 2 or search.bounds[size] <= best.objective * BETTER:
        return best
    if not spend(search.budget, 2 * count + size * size):
        return best
    _rank(radio, search, best, size, length, count, price)
    members = top_rows(search.candidates, search.keys, count, size)
    if _is_same_set(members, best.members):
        return best
    frame = fitted(radio, search.users, members)
    return frame if frame.objective > best.objective * BETTER else best
