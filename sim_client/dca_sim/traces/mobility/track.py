"""One user's track as a file gives it, and the speeds that its coordinates show."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Floats
from dca_sim.traces.timeline import close_gaps

FASTEST_KMH = 2000
_EARTH_RADIUS_M = 6_371_008.8


@dataclass(frozen=True)
class Track:
    """A row for each fix, in any order. What is not known is NaN."""

    times_s: Floats
    speeds: Floats  # as written
    places_m: Floats  # x, y and z
    snr_db: Floats | None = None
    is_exact: bool = False  # a row marks a change, so a long wait is no gap; the last is the end

    def repeats(self) -> NDArray[np.bool_]:
        """Which rows only say the fix before them again, far sooner than is usual."""
        fixes = np.nan_to_num(np.column_stack([self.speeds, self.places_m]))
        is_soon = abs(np.diff(self.times_s)) < min(0.1, np.ptp(self.times_s) / len(fixes) / 10)
        return np.append(False, is_soon & ~np.diff(fixes, axis=0).any(1))

    def without_repeats(self) -> "Track":
        """One at the very same time takes no time, and may bring a newer SNR."""
        rows = ~self.repeats() | (np.diff(self.times_s, prepend=0) == 0)
        snr_db = None if self.snr_db is None else self.snr_db[rows]
        return Track(self.times_s[rows], self.speeds[rows], self.places_m[rows], snr_db)


def on_earth(latitude: Floats, longitude: Floats) -> Floats:
    """A receiver with no fix writes 0, 0, or something out of range."""
    is_fix = (abs(latitude) <= 90) & (abs(longitude) <= 360) & ((latitude != 0) | (longitude != 0))
    north, east = np.radians(np.where(is_fix, [latitude, longitude], np.nan))
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.asarray(_EARTH_RADIUS_M * np.stack(axes, 1))


def on_plane(x_m: Floats, y_m: Floats) -> Floats:
    return np.stack([x_m, y_m, np.zeros(len(x_m))], 1)


def legs_of(path: Path, track: Track, least_s: float) -> tuple[NDArray[np.intp], Floats]:
    """Return each row's leg, and each leg's speed in km/h, or NaN across a pause or a jump.

    Legs last about `least_s` or more, since fixes that are close in time differ mostly by noise.
    """
    rows = np.flatnonzero(np.isfinite(track.places_m).all(1))
    if len(rows) < 2 or not np.ptp(track.times_s[rows]):
        return np.zeros(len(track.times_s), np.intp), np.full(1, np.nan)
    timeline = close_gaps(path, track.times_s[rows])
    rows = rows[timeline.order]
    times_s, runs = track.times_s[rows], timeline.starts_run.cumsum()
    # A logger repeats its last fix until the next comes, so a leg ends only at a fresh one.
    has_moved = np.diff(track.places_m[rows], axis=0, prepend=0).any(1)
    fresh = np.flatnonzero(timeline.starts_run | has_moved)
    is_due = np.diff((times_s[fresh] - times_s[0]) // least_s, prepend=0) > 0
    ends = fresh[timeline.starts_run[fresh] | is_due]
    if len(ends) < 2 or times_s[-1] - times_s[ends[-1]] > 2 * np.median(np.diff(times_s[ends])):
        ends = np.append(ends, len(rows) - 1)  # it stood from there on
    distances_m = np.linalg.norm(np.diff(track.places_m[rows[ends]], axis=0), axis=1)
    speed_kmh = 3.6 * distances_m / np.diff(times_s[ends])
    speed_kmh[(np.diff(runs[ends]) > 0) | (speed_kmh > FASTEST_KMH)] = np.nan
    return (times_s[ends[:-1]].searchsorted(track.times_s, "right") - 1).clip(0), speed_kmh
