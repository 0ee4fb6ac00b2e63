"""The rates that zero-forcing gives a set S of k users.

User n's *cost* c_n is the power that it takes to raise its SINR by one. With the channel it is
d_n / s_n, where d_n is the n-th diagonal entry of (H_S H_S†)⁻¹. Without, it is the expected value
1 / (s_n (M − k + ½)). The SINR is then 1 / Σ c_j under equal SINR, and 1 / (k c_n) under equal
power.
"""

import math

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, inner_loop, kernel
from dca_scheduler.request.settings import Radio

BITS_PER_NAT = 1 / math.log(2)


@kernel
def rate_at(radio: Radio, sinr: float) -> float:
    # log1p is slower, and needed only where 1 + SINR would lose the SINR's digits.
    nats = math.log(1 + sinr) if sinr > 1e-3 else math.log1p(sinr)
    return min(nats * BITS_PER_NAT, radio.max_rate)


@inner_loop
def quick_log2(value: float) -> float:
    """Good to 1e-7 for a value of 1 or more. Unlike the library's, a loop of these runs in SIMD."""
    # Adding √2's distance from 2 carries into the exponent, which centres the mantissa on 1.
    bits = np.float64(value).view(np.uint64)
    exponent = bits + np.uint64(0x00095F619980C433) >> np.uint64(52)
    mantissa = np.uint64(bits - (exponent - np.uint64(1023) << np.uint64(52))).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    nats = 2 * ratio * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7))))
    return float(np.int32(np.int32(exponent) - 1023) + nats * BITS_PER_NAT)


@kernel
def array_gain(radio: Radio, size: int) -> float:
    """Return M − k + ½. The half keeps the rate near its true mean even at k = M."""
    return radio.antennas - size + 0.5


@kernel
def costs_to_rates(radio: Radio, costs: Floats) -> Floats:
    """Overwrite the costs of a multi-user set with its rates."""
    total_cost = 0.0
    for cost in costs:
        total_cost += cost
    common_rate = rate_at(radio, 1 / total_cost)
    for i in range(len(costs)):
        costs[i] = rate_at(radio, 1 / (len(costs) * costs[i])) if radio.equal_power else common_rate
    return costs


@kernel
def expected_rates(radio: Radio, users: Table, members: Ints) -> Floats:
    size = len(members)
    if size == 1:
        return np.full(1, rate_at(radio, users[members[0]]["snr"]))
    costs = np.empty(size)
    for i in range(size):
        costs[i] = 1 / (users[members[i]]["snr"] * array_gain(radio, size))
    return costs_to_rates(radio, costs)


@kernel
def single_user_rate(radio: Radio, gain: float) -> float:
    """Space-time coding spreads the power evenly over the antennas."""
    return rate_at(radio, gain / radio.antennas)
