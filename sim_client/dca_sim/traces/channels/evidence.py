"""What the entries themselves say of each axis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.stored import Stored

_MOST_SAMPLED = 2**19
_ALIKE = 0.8  # the correlation of neighbours' phases
_RAYLEIGH_SPREAD_DB, _LEAST_PATH_LOSS_DB = 5.57, 3.0
_RAYLEIGH_STEP_DB = 6.02  # the mean distance between two independent entries' levels


@dataclass(frozen=True)
class Evidence:
    """Each list has an entry for each axis."""

    likeness: list[float]  # of neighbours, from 0 to 1
    is_alike: list[bool]  # as subcarriers and symbols are
    has_path_loss: list[bool]  # the power differs along it, as between users
    first_live: list[int]  # the first index that is no guard band


def evidence_of(stored: Stored) -> Evidence:
    """It rests on a window in the middle. In phases and decibels, no user outweighs the rest."""
    sizes = [*stored.shape]
    while math.prod(sizes) > _MOST_SAMPLED:
        sizes[sizes.index(max(sizes))] = -(-max(sizes) // 2)
    starts = [(whole - size) // 2 for whole, size in zip(stored.shape, sizes, strict=True)]
    window = stored.read(tuple(slice(a, a + n) for a, n in zip(starts, sizes, strict=True)))
    window = window.astype(np.complex128)
    is_live = np.isfinite(np.abs(window)) & (np.abs(window) > 0)
    magnitudes = np.where(is_live, np.abs(window), 1)
    phases, levels_db = np.where(is_live, window / magnitudes, 0), 20 * np.log10(magnitudes)
    likeness = [_likeness(_along(phases, axis)) for axis in range(window.ndim)]
    is_alike = [likeness[axis] > _ALIKE and window.size >= 8 * n for axis, n in enumerate(sizes)]
    independent = math.prod(n for n, alike in zip(sizes, is_alike, strict=True) if not alike)
    has_path_loss, first_live, live_db = [], [], np.where(is_live, levels_db, np.nan)
    for axis, size in enumerate(sizes):
        counts = _along(is_live, axis).sum(1)
        means_db = np.where(counts > 0, _along(levels_db, axis).sum(1) / counts.clip(1), np.nan)
        by_chance_db = _RAYLEIGH_SPREAD_DB * ((1 if is_alike[axis] else size) / independent) ** 0.5
        # By the median, or one dead antenna would make them all look like users.
        middle_db = np.nanmedian(means_db)
        spread_db = min(np.nanstd(means_db), 1.5 * np.nanmedian(abs(means_db - middle_db)))
        differs = spread_db > max(_LEAST_PATH_LOSS_DB, 2.5 * by_chance_db)
        # A path loss that is drawn anew along another axis leaves the means alike.
        step_db = np.nanmean(abs(live_db - np.roll(live_db, size // 2, axis)))
        differs |= step_db > _RAYLEIGH_STEP_DB * (1.2 + 4 / math.sqrt(independent))
        has_path_loss.append(bool(differs))
        is_usual = (means_db > middle_db - 15) & (counts >= counts.max() / 2)
        first_live.append(starts[axis] + int(is_usual.argmax()))
    return Evidence(likeness, is_alike, has_path_loss, first_live)


def _along(values: NDArray[Any], axis: int) -> NDArray[Any]:
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def _likeness(phases: NDArray[Any]) -> float:
    turns = phases[1:] * phases[:-1].conj()
    return float(np.abs(turns.sum(1)).sum() / max(np.abs(turns).sum(), 1))
