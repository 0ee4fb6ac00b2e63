"""Zero-forcing on a known channel, by a Cholesky factor of H_S H_S†."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Ints, kernel
from dca_scheduler.radio.channel import Channel, inner_product, squared
from dca_scheduler.radio.rates import costs_to_rates, single_user_rate
from dca_scheduler.request.settings import Radio

# A row is dependent when its squared distance from the others' span is at most this share of
# its squared norm.
DEPENDENT = 1e-10


@kernel
def extend_inverse(factor: Complexes, row: int, pivot: float, inverse: Complexes, k: int) -> None:
    """Write row k of L⁻¹, where row k of the Cholesky factor L is `factor[row, :k]`, `pivot`."""
    for column in range(k):
        inverse[k, column] = 0
    for i in range(k):
        multiple = factor[row, i] * (-1 / pivot)
        for column in range(i + 1):
            inverse[k, column] += multiple * inverse[i, column]
    inverse[k, k] = 1 / pivot


@kernel
def channel_rates(radio: Radio, channel: Channel, members: Ints) -> Floats:
    """Return the rates on the true channel: all zero if the set's rows are dependent."""
    size = len(members)
    if size == 1:
        return np.full(1, single_user_rate(radio, channel.gains[members[0]]))
    factor = np.empty((size, size), np.complex128)
    inverse = np.empty((size, size), np.complex128)
    costs = np.zeros(size)
    for k in range(size):
        distance = 1.0 if channel.gains[members[k]] > 0 else 0.0
        for i in range(k):
            gram = inner_product(channel.directions, members[k], members[i], radio.antennas)
            factor[k, i] = (gram - inner_product(factor, k, i, i)) * inverse[i, i].real
            distance -= squared(factor[k, i])
        if distance <= DEPENDENT:
            return np.zeros(size)
        extend_inverse(factor, k, math.sqrt(distance), inverse, k)
        for i in range(k + 1):  # the diagonal of (L L†)⁻¹ is the squared column norms of L⁻¹
            costs[i] += squared(inverse[k, i])
    for i in range(size):
        if costs[i] * DEPENDENT >= 1:
            return np.zeros(size)
        costs[i] /= channel.gains[members[i]]
    return costs_to_rates(radio, costs)
