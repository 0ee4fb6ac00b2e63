"""Each user's last channel estimate, its age, and the speed that the estimates show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dca_sim.client._arrays import Complexes, Floats
from dca_sim.client._frames.speed import DopplerMeter, likeness
from dca_sim.client._units import LIGHT_SPEED_M_PER_S

_GUESS_KMH = 30.0  # until a user has been heard twice


@dataclass(slots=True)
class _Heard:
    row: Complexes
    at: float
    snr_db: float
    doppler: DopplerMeter


def _signal_share(snr_db: float) -> float:
    return 1.0 if math.isnan(snr_db) else 1 / (1 + math.pow(10, -snr_db / 10))


class ChannelEstimates:
    """Time is in channel uses or in slots, of which `units_per_s` make a second."""

    def __init__(
        self, antennas: int, *, carrier_hz: float = 2.6e9, units_per_s: float = 75e3
    ) -> None:
        self._antennas, self._now = antennas, 0.0
        self._kmh_per_radian = units_per_s / math.tau * LIGHT_SPEED_M_PER_S / carrier_hz * 3.6
        self._heard: dict[int, _Heard] = {}

    def advance(self, time: float) -> None:
        self._now += time

    def record(
        self,
        user_ids: ArrayLike,
        rows: ArrayLike,
        age: ArrayLike = 0,
        pilot_snr_db: ArrayLike | None = None,
    ) -> None:
        """Keep these rows, whose pilots came `age` ago. One older than the kept one is dropped."""
        if np.ndim(user_ids) != 1:
            raise ValueError("user_ids must be a list, with an id for each row")
        ids, matrix = np.asarray(user_ids).tolist(), np.array(rows, np.complex128)
        if ids and matrix.shape != (shape := (len(ids), self._antennas)):
            raise ValueError(f"rows has shape {matrix.shape}, not users × antennas, {shape}")
        ages = np.broadcast_to(np.asarray(age, float), len(ids))
        if not (np.isfinite(matrix).all() and np.isfinite(ages).all() and (ages >= 0).all()):
            raise ValueError("rows must be finite, and each age a finite number of 0 or more")
        snr_db = np.broadcast_to(np.asarray(pilot_snr_db, float), len(ids))  # None is NaN
        if (abs(snr_db) > 100).any():
            raise ValueError("pilot_snr_db must be from -100 to 100")
        for each in zip(ids, matrix, (self._now - ages).tolist(), snr_db.tolist(), strict=True):
            self._keep(*each)

    def _keep(self, user_id: int, row: Complexes, at: float, snr_db: float) -> None:
        last = self._heard.get(user_id)
        if not row.any() or (last is not None and at < last.at):
            return
        doppler = last.doppler if last else DopplerMeter(_GUESS_KMH / self._kmh_per_radian)
        if last is not None and at > last.at and len(row) > 1:
            share = _signal_share(snr_db) * _signal_share(last.snr_db)
            doppler.read(likeness(last.row, row), share, at - last.at)
        self._heard[user_id] = _Heard(row, at, snr_db, doppler)

    def forget(self, user_id: int) -> None:
        self._heard.pop(user_id, None)

    def reports(self, user_ids: Iterable[int]) -> dict[str, Floats | Complexes]:
        """Return `channel`, `channel_age` and `pilot_snr_db`. An absent user is forgotten."""
        ids = list(user_ids)
        self._heard = {each: self._heard[each] for each in ids if each in self._heard}
        rows = np.zeros((len(ids), self._antennas), np.complex128)
        ages, snr_db = np.full((2, len(ids)), np.nan)
        for n, user_id in enumerate(ids):
            if (heard := self._heard.get(user_id)) is not None:
                rows[n], ages[n], snr_db[n] = heard.row, self._now - heard.at, heard.snr_db
        return {"channel": rows, "channel_age": ages, "pilot_snr_db": snr_db}

    def speeds_kmh(self, user_ids: Iterable[int]) -> Floats:
        """Return the speed at which each user's channel turns, or 30 until that has been seen."""
        heard = [self._heard.get(user_id) for user_id in user_ids]
        scale = self._kmh_per_radian
        return np.array([each.doppler.radians * scale if each else _GUESS_KMH for each in heard])
