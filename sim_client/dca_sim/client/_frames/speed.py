"""A user's Doppler shift, from how alike its successive channel estimates are.

Estimates τ apart have a squared correlation of J₀(ω τ)², less their noise. Each pair gives a
reading of ω², and readings are averaged by how much they can tell: a pair too close in time shows
only noise, and one too far apart only a floor that the user's scatterers set.
"""

import numpy as np

from dca_sim.client._arrays import Complexes

_ANGLES = np.linspace(2.4, 0, 49)  # ω τ, over J₀'s first lobe
_LIKENESS = np.cos(np.outer(_ANGLES, np.sin(np.linspace(0, np.pi, 16, False)))).mean(1) ** 2
_FLOOR = 0.5  # a user's likeness to its own distant past can be this high
_PAST_THE_FLOOR = 4.0  # on ω², where a reading is only a lower bound
_SCATTER = 0.6  # of a reading, as a share of the unlikeness
_MEMORY = 0.9
_MOST_PAST = 30  # times a new reading's weight


def likeness(first: Complexes, second: Complexes) -> float:
    """Return the squared correlation, less the 1 / M that any two rows have by chance."""
    energies = np.vdot(first, first).real * np.vdot(second, second).real
    chance = 1 / len(first)
    return float((abs(np.vdot(first, second)) ** 2 / energies - chance) / (1 - chance))


class DopplerMeter:
    def __init__(self, guess: float) -> None:
        """`guess` is ω, in radians per unit of time."""
        self._square, self._weight = guess**2, 0.0

    @property
    def radians(self) -> float:
        return float(max(self._square, 0.0) ** 0.5)

    def read(self, alike: float, signal_share: float, interval: float) -> None:
        """`signal_share` is the likeness that the pilots' noise alone would leave."""
        alike /= signal_share
        angle_squared = np.interp(alike, _LIKENESS, _ANGLES**2) if alike < 1 else 2 * (1 - alike)
        reading = float(angle_squared) / interval**2
        if alike < _FLOOR:
            reading *= _PAST_THE_FLOOR
            if reading < self._square and self._weight:
                return
        noise = (1 / signal_share - 1 + 1e-6) / interval**2
        weight = (_SCATTER * (2 * noise + max(self._square, 0.0))) ** -2
        # A slow user's readings are sharp, and must not drown the news that it has sped up.
        self._weight = _MEMORY * min(self._weight, _MOST_PAST * weight) + weight
        self._square += (reading - self._square) * weight / self._weight
