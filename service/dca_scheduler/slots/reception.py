"""The SINR that a UE's receiver would make of the layers on a subband.

With G the layers as they arrive, an MMSE-IRC receiver gives layer l the SINR x / (1 − x), where
x = g_lᴴ (I + G Gᴴ)⁻¹ g_l. A plain receiver takes the other UEs' layers for white noise.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Vectors, inner_loop, kernel
from dca_scheduler.nr.dmrs import MOST_PORTS, MOST_RANK
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.vectors import factorize, project, solve_lower
from dca_scheduler.slots.link_adaptation import efficiency_at

_MOST_EFFICIENCY = 8.5  # a little over what the top MCS needs: a strong layer cannot carry a weak


class Receiver(NamedTuple):
    """Scratch."""

    arriving: Complexes  # G: [layer, UE antenna], over the noise's amplitude
    covariance: Complexes
    column: Complexes


@kernel
def new_receiver() -> Receiver:
    return Receiver(
        np.empty((MOST_PORTS, MOST_RANK), np.complex128),
        np.empty((MOST_RANK, MOST_RANK), np.complex128),
        np.empty(MOST_RANK, np.complex128),
    )


@inner_loop
def receive(
    channel: Vectors, precoders: Vectors, snr: float, arriving: Complexes, parts: Vectors
) -> None:
    """Write G, from the channel [UE antenna, antenna] and the precoders [layer, antenna]."""
    project(precoders, channel, parts)
    amplitude = math.sqrt(snr)
    for layer in range(len(precoders)):
        for antenna in range(len(channel)):
            arriving[layer, antenna] = amplitude * parts[layer, antenna]


@inner_loop
def efficiency_of(
    receiver: Receiver, own: Complexes, known: Complexes, noise: float, offset: float
) -> float:
    """Return the mean bits per RE of the `own` layers, where the receiver tells the `known` layers
    apart. Those include its own. `offset` is a factor on each SINR."""
    covariance, column, antennas = receiver.covariance, receiver.column, own.shape[1]
    if len(known) == 1:  # the receiver only adds its antennas up
        return min(efficiency_at(offset * mean_power(own) * antennas / noise), _MOST_EFFICIENCY)
    for first in range(antennas):
        for second in range(first + 1):
            value = complex(noise * (first == second))
            for layer in range(len(known)):
                value += known[layer, first] * known[layer, second].conjugate()
            covariance[first, second] = value
    factorize(covariance, antennas)
    total = 0.0
    for layer in range(len(own)):
        for antenna in range(antennas):
            column[antenna] = own[layer, antenna]
        share = min(solve_lower(covariance, antennas, column), 1 - 1e-12)
        total += min(efficiency_at(offset * share / (1 - share)), _MOST_EFFICIENCY)
    return total / len(own)


@inner_loop
def mean_power(layers: Complexes) -> float:
    """Return what the layers together bring to one antenna."""
    total = 0.0
    for layer in range(len(layers)):
        for antenna in range(layers.shape[1]):
            total += squared(layers[layer, antenna])
    return float(total / layers.shape[1])
