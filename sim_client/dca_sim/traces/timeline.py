"""The rows of a periodic log as one unbroken run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables.text import FileError

_GAP_INTERVALS = 10  # a pause this many times the usual interval is a break between runs
_LONGEST_INTERVAL_S = 5


@dataclass(frozen=True)
class Timeline:
    order: NDArray[np.intp]  # the rows by rising time; the other arrays follow it
    times_s: Floats
    intervals_s: Floats  # since the row before
    starts_run: NDArray[np.bool_]
    duration_s: float
    gaps: int


def close_gaps(path: Path, times_s: Floats) -> Timeline:
    order = np.argsort(times_s, kind="stable")
    steps_s = np.diff(times_s[order])
    if not steps_s.any():
        raise FileError(path, "it needs at least two rows with different times for each user")
    usual_s = float(np.median(steps_s[steps_s > 0]))
    long_s = steps_s[steps_s > _GAP_INTERVALS * usual_s]
    if len(long_s) > max(2, len(steps_s) / 100):  # "pauses" like clockwork are the true interval
        low_s, middle_s, high_s = np.percentile(long_s, [25, 50, 75])
        usual_s = float(middle_s) if high_s < min(1.5 * low_s, _LONGEST_INTERVAL_S) else usual_s
    starts_run = np.append(True, steps_s > _GAP_INTERVALS * usual_s)
    intervals_s = np.where(starts_run, usual_s, np.append(0, steps_s))
    ends_s = np.cumsum(intervals_s)
    gaps = int(starts_run.sum()) - 1
    return Timeline(order, ends_s - usual_s, intervals_s, starts_run, float(ends_s[-1]), gaps)


def rows_by_owner(owners: list[str]) -> list[NDArray[np.intp]]:
    """Return each owner's rows, in the order in which they first appear."""
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(owner, len(numbers)) for owner in owners])
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def side_by_side(times_s: Floats, groups: list[NDArray[np.intp]]) -> float:
    """From 0 to 1, how far the groups behave as several users: each is logged at its own pace,
    even while others are. The cells that serve one phone take turns instead."""
    ordered_s, crossed, unhurried = np.sort(times_s), 0, 0
    for own_s in (np.sort(times_s[rows]) for rows in groups):
        marks_s = np.unique(own_s)
        between = [each.searchsorted(marks_s, "right") for each in (ordered_s, own_s)]
        steps_s, has_others = np.diff(marks_s), np.diff(between[0] - between[1]) > 0
        crossed += int(has_others.sum())
        if has_others.any():
            unhurried += int((steps_s[has_others] <= 1.25 * np.median(steps_s)).sum())
    return unhurried / max(crossed, 1)


def seem_mixed(times_s: Floats) -> bool:
    """Whether rows come in bunches, as those of several users do."""
    steps_s = np.diff(np.sort(times_s))
    is_bunched = len(steps_s) > 3 and np.mean(steps_s <= steps_s.mean() / _GAP_INTERVALS) > 0.4
    return bool(is_bunched and np.mean(steps_s > steps_s.mean()) > 0.01)


MIXED = "its rows come in bunches, as if of several users. Name theirs with --column user=HEADER"
