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
from dca_scheduler.radio.vectors import (
    add_rows,
    combine,
    orthonormalize,
    project,
    set_rows,
    set_scaled,
)
from dca_scheduler.request import limits

EIGENBEAMS = 8
REST = EIGENBEAMS  # the place, after the eigenbeams', of a power in every other direction
VALUE, TREND = range(2)
DRAWS = 16
_ITERATIONS = 2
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
    estimates: Vectors  # [UE, `VALUE` or `TREND`, subband and then sounded antenna, antenna]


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
    known, first = known_antennas(beliefs, ue), subband * belief["sounded_antennas"]
    set_rows(mean[:known], estimate[VALUE, first:], belief["value_factor"])
    add_rows(mean[:known], estimate[TREND, first:], complex(belief["trend_factor"]))
    return known


@inner_loop
def subbands_of(beliefs: Beliefs) -> int:
    return int(beliefs.estimates.shape[2] // MOST_RANK)


@inner_loop
def power_along(parts: Vectors, powers: Floats) -> float:
    """Return dᴴ E d for a unit vector d with these `parts` along the eigenbeams, and the covariance
    E that has these `powers`."""
    total = float(powers[REST])
    for beam in range(len(parts)):
        total += (powers[beam] - powers[REST]) * squared(parts[beam])
    return max(total, 0.0)


@inner_loop
def find_layers(
    beliefs: Beliefs, ue: int, mean: Vectors, directions: Vectors, gains: Floats, parts: Vectors
) -> None:
    """Write as many layers as `directions` has rows, by orthogonal iteration from the eigenbeams.

    `mean` has the antennas that `predict_channel` counted. `parts` is scratch, for two tables.
    """
    eigenbeams, unknown = beliefs.eigenbeams[ue], beliefs.table[ue]["all_unknown"]
    along_mean, along_beams, layers = parts[0], parts[1], len(directions)
    set_rows(directions, eigenbeams, 1.0)
    for layer in range(layers):
        gains[layer] = unknown[layer]
    for iteration in range(_ITERATIONS if len(mean) else 0):
        project(directions, mean, along_mean)
        if iteration == 0:  # E only scales an eigenbeam
            for layer in range(layers):
                set_scaled(directions[layer], directions[layer], unknown[layer] + _SHIFT)
        else:
            project(directions, eigenbeams, along_beams)
            for layer in range(layers):
                for beam in range(len(eigenbeams)):
                    along_beams[layer, beam] *= np.float32(unknown[beam] - unknown[REST])
            set_rows(directions, directions, unknown[REST] + _SHIFT)
            combine(directions, along_beams, eigenbeams)
        combine(directions, along_mean, mean)
        for layer in range(layers):
            gains[layer] = max(orthonormalize(directions, layer) - _SHIFT, 0.0)


@inner_loop
def draw_channel(
    beliefs: Beliefs, ue: int, mean: Vectors, draw: int, channel: Vectors, parts: Vectors
) -> None:
    """Write one channel that the UE may have: `mean`, and a fixed draw of the unknown part."""
    belief, eigenbeams = beliefs.table[ue], beliefs.eigenbeams[ue]
    for antenna in range(len(channel)):
        powers = belief["unknown"] if antenna < len(mean) else belief["powers"]
        normal = FIXED_DRAWS[draw % DRAWS, antenna]
        set_scaled(channel[antenna], normal[REST:], math.sqrt(powers[REST]))
        for beam in range(EIGENBEAMS):
            excess = np.float32(max(powers[beam] - powers[REST], 0.0))
            parts[antenna, beam] = np.sqrt(excess) * normal[beam]
    combine(channel, parts, eigenbeams)
    add_rows(channel[: len(mean)], mean, 1 + 0j)
