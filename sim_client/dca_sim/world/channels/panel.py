"""The base station's antenna panel, after 3GPP TR 38.901, section 7.3."""

import math
from typing import NamedTuple

import numpy as np

from dca_sim.client._arrays import Complexes, Floats

_BEAMWIDTH_DEG, _BACK_DB = 65.0, 30.0


class Panel(NamedTuple):
    """Elements are half a wavelength apart."""

    rows: int
    columns: int
    is_crossed: bool  # two elements at ±45° in each place, or else one upright

    def fields(self, azimuth_deg: Floats, elevation_deg: Floats, waves: Complexes) -> Complexes:
        """Return [ray, antenna], from each ray's angles to boresight and its [vertical, horizontal]
        amplitudes."""
        off_axis = ((azimuth_deg + 180) % 360 - 180) ** 2 + elevation_deg**2
        amplitudes = 10 ** (-np.minimum(12 * off_axis / _BEAMWIDTH_DEG**2, _BACK_DB) / 20)
        azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        paths = np.outer(np.sin(azimuth) * np.cos(elevation), column)
        paths += np.outer(np.sin(elevation), row)
        slants = np.array([[1, 1], [1, -1]]) / 2**0.5 if self.is_crossed else np.array([[1], [0]])
        by_slant = (amplitudes[:, None] * waves @ slants)[:, :, None]
        return np.asarray(by_slant * np.exp(1j * np.pi * paths)[:, None, :]).reshape(len(waves), -1)


def panel_of(antennas: int, most_rows: int | None = None) -> Panel:
    """Elements are crossed where their count is even. Unless told, it is no higher than wide."""
    places = antennas // 2 if antennas % 2 == 0 else antennas
    rows = max(n for n in range(1, (most_rows or math.isqrt(places)) + 1) if places % n == 0)
    return Panel(rows, places // rows, antennas % 2 == 0)
