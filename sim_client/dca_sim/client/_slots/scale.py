"""Noticing estimates whose path loss was left in."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike


class ScaleCheck:
    """Warns once if the estimates' mean power is further from 1 than fading can explain."""

    def __init__(self) -> None:
        self._sum_db, self._count, self._has_warned = 0.0, 0, False

    def add(self, rows: ArrayLike, pilot_snr_db: ArrayLike | None) -> None:
        matrix = np.asarray(rows)
        if self._has_warned or not matrix.size:
            return
        powers = np.mean(np.square(np.abs(matrix), dtype=float), axis=1)
        is_noise = np.asarray(pilot_snr_db, float) < 0
        for power in powers[(powers > 0) & ~is_noise].tolist():
            self._sum_db += 10 * math.log10(power)
            self._count += 1
        if not self._count:
            return
        mean_db = self._sum_db / self._count
        # Fades are deeper with few antennas, and the mean of few estimates is less sure.
        least_db, most_db = -6 - 24 / matrix.shape[1] - 20 / self._count, 5 + 8 / self._count
        if not least_db <= mean_db <= most_db:
            self._has_warned = True
            warnings.warn(
                f"the channel estimates have a mean power of {mean_db:.0f} dB for each antenna, "
                "where 0 dB is expected. Divide each UE's path loss out of them, and report it "
                "in snr_db",
                RuntimeWarning,
                stacklevel=3,
            )
