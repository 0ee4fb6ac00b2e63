"""The unit of a file's speeds, checked against its coordinates."""

from pathlib import Path

import numpy as np

from dca_sim.traces.mobility.track import Track, legs_of
from dca_sim.traces.tables.headers import KMH, squash
from dca_sim.traces.tables.text import Doubt

_KMH_PER_UNIT = {unit: KMH[squash(unit)] for unit in ("km/h", "m/s", "mph", "knots")}
_LEG_S, _SLOWEST_TELLING_KMH, _TOLERANCE, _AGREEING_SHARE = 5, 2.5, 0.22, 0.6


def kmh_per_unit(
    path: Path, tracks: list[Track], stated: float | None, usual: str
) -> tuple[float, str, list[str]]:
    """Return the scale, how it was found, and any doubt. `stated` is a header's or a flag's."""
    shown, has_moved = _unit_shown(path, tracks)
    if stated is not None:
        if shown is None or abs(np.log(_KMH_PER_UNIT[shown] / stated)) < _TOLERANCE:
            return stated, "", []
        doubt = f"its coordinates show speeds in {shown}, but the stated unit stands"
        return stated, "", [Doubt(f"{path.name}: {doubt}. Say with --speed-unit.")]
    if shown:
        return _KMH_PER_UNIT[shown], f" in {shown}, as the coordinates show,", []
    is_still = all(np.nanmax(track.speeds, initial=0) <= 1 for track in tracks)
    cause = "fit no unit of its speeds" if has_moved else "do not show the unit of its speeds"
    doubt = f"{path.name}: coordinates {cause}, so they are read as {usual}. Say with --speed-unit."
    is_doubtful = has_moved or (usual == "km/h" and not is_still)  # other formats fix their unit
    return _KMH_PER_UNIT[usual], f" read as {usual} (--speed-unit),", [Doubt(doubt)] * is_doubtful


def _unit_shown(path: Path, tracks: list[Track]) -> tuple[str | None, bool]:
    """Return the unit that most legs agree on, and whether there were legs to go by."""
    logs = []
    for track in tracks:
        legs, leg_kmh = legs_of(path, track, _LEG_S)
        is_known = ~np.isnan(track.speeds)
        sums = np.bincount(legs[is_known], track.speeds[is_known], len(leg_kmh))
        counts = np.bincount(legs[is_known], minlength=len(leg_kmh))
        is_telling = (leg_kmh > _SLOWEST_TELLING_KMH) & (sums > 0)
        logs += np.log(leg_kmh[is_telling] * counts[is_telling] / sums[is_telling]).tolist()
    if not logs:
        return None, False
    middle = np.median(logs)
    unit = min(_KMH_PER_UNIT, key=lambda each: abs(np.log(_KMH_PER_UNIT[each]) - middle))
    agreeing = np.mean(abs(np.log(_KMH_PER_UNIT[unit]) - np.array(logs)) < _TOLERANCE)
    return unit if agreeing >= _AGREEING_SHARE else None, True
