"""What is believed of each UE's channel in this slot, and the layers that follow from it.

At each UE antenna the channel is a predicted part m, plus an unknown part. That part's covariance
E has a power of its own along each of the UE's long-term eigenbeams, and one more in every other
direction. A UE's layers are the top eigenvectors of Σ (m mᴴ + E) over its antennas. So they pass
smoothly from the SRS to the eigenbeams as an estimate ages, and a stale UE can still be paired.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Floats, Table, Vectors, inner_loop
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.vectors import add_scaled, inner, orthonormalize, set_scaled
from dca_scheduler.request import limits

EIGENBEAMS = 8
REST = EIGENBEAMS  # the place, after the eigenbeams', of a power in every other direction
VALUE, TREND = range(2)
DRAWS = 16
_ITERATIONS = 3
_LEAST_FRESHNESS = 0.02
_SHIFT = 1e-4  # keeps an iteration from ending in a vector of zeros

BELIEF = np.dtype(
    [
        ("snr", np.float64),  # at one antenna, with the whole power and no beam
        ("antennas", np.int64),
        ("sounded_antennas", np.int64),  # the first so many have a predicted part
        ("value_factor", np.float64),  # m is a sum of the estimate's value and its trend
        ("trend_factor", np.float64),
        ("freshness", np.float64),  # the share of a sounded antenna's power that m explains
        ("powers", np.float64, REST + 1),  # long-term; their mean over all directions is 1
        ("unknown", np.float64, REST + 1),  # at a sounded antenna
        ("all_unknown", np.float64, REST + 1),  # summed over the antennas
    ]
)


class Beliefs(NamedTuple):
    """Each array starts with an axis of UEs."""

    table: Table  # of `BELIEF`
    eigenbeams: Vectors  # [UE, beam, antenna], the strongest first
    estimates: Vectors  # [UE, `VALUE` or `TREND`, subband, UE antenna, antenna]


def _fixed_draws() -> Vectors:
    """Return [draw, UE antenna, beam and then antenna], each entry of unit power over the draws."""
    parts = np.random.RandomState(38214).randn(DRAWS, MOST_RANK, REST + limits.CELL_ANTENNAS, 2)
    draws = parts[..., 0] + 1j * parts[..., 1]
    return np.asarray(draws / np.sqrt(np.mean(np.abs(draws) ** 2, axis=0)), np.complex64)


FIXED_DRAWS = _fixed_draws()


@inner_loop
def known_antennas(beliefs: Beliefs, ue: int) -> int:
    """Return for how many of the UE's antennas the predicted part is worth anything."""
    belief = beliefs.table[ue]
    return int(belief["sounded_antennas"]) if belief["freshness"] > _LEAST_FRESHNESS else 0


@inner_loop
def predict_channel(beliefs: Beliefs, ue: int, subband: int, mean: Vectors) -> int:
    """Write m, [UE antenna, antenna], and return the `known_antennas`."""
    belief, estimate = beliefs.table[ue], beliefs.estimates[ue]
    known = known_antennas(beliefs, ue)
    for antenna in range(known):
        set_scaled(
            mean[antenna], estimate[VALUE, subband, antenna], complex(belief["value_factor"])
        )
        add_scaled(
            mean[antenna], estimate[TREND, subband, antenna], complex(belief["trend_factor"])
        )
    return known


@inner_loop
def power_along(eigenbeams: Vectors, powers: Floats, direction: Vectors) -> float:
    """Return dᴴ E d for a unit vector d, and the covariance E that has these `powers`."""
    total = float(powers[REST])
    for beam in range(len(eigenbeams)):
        total += (powers[beam] - powers[REST]) * squared(inner(eigenbeams[beam], direction))
    return max(total, 0.0)


@inner_loop
def find_layers(
    beliefs: Beliefs, ue: int, mean: Vectors, directions: Vectors, gains: Floats, scratch: Vectors
) -> None:
    """Write as many layers as `directions` has rows, by orthogonal iteration from the eigenbeams.

    `mean` has the antennas that `predict_channel` counted.
    """
    eigenbeams, unknown = beliefs.eigenbeams[ue], beliefs.table[ue]["all_unknown"]
    for layer in range(len(directions)):
        set_scaled(directions[layer], eigenbeams[layer], 1 + 0j)
        gains[layer] = unknown[layer]
    for _ in range(_ITERATIONS if len(mean) else 0):
        for layer in range(len(directions)):
            direction = directions[layer]
            set_scaled(scratch, direction, complex(unknown[REST] + _SHIFT))
            for beam in range(len(eigenbeams)):
                along = (unknown[beam] - unknown[REST]) * inner(eigenbeams[beam], direction)
                add_scaled(scratch, eigenbeams[beam], along)
            for antenna in range(len(mean)):
                add_scaled(scratch, mean[antenna], inner(mean[antenna], direction))
            gains[layer] = max(orthonormalize(directions, layer, scratch) - _SHIFT, 0.0)


@inner_loop
def draw_channel(beliefs: Beliefs, ue: int, mean: Vectors, draw: int, channel: Vectors) -> None:
    """Write one channel that the UE may have: `mean`, and a fixed draw of the unknown part."""
    belief, eigenbeams = beliefs.table[ue], beliefs.eigenbeams[ue]
    for antenna in range(belief["antennas"]):
        powers = belief["unknown"] if antenna < len(mean) else belief["powers"]
        normal = FIXED_DRAWS[draw % DRAWS, antenna]
        set_scaled(channel[antenna], normal[REST:], complex(math.sqrt(powers[REST])))
        for beam in range(len(eigenbeams)):
            amplitude = math.sqrt(max(powers[beam] - powers[REST], 0.0))
            add_scaled(channel[antenna], eigenbeams[beam], amplitude * normal[beam])
        if antenna < len(mean):
            add_scaled(channel[antenna], mean[antenna], 1 + 0j)
