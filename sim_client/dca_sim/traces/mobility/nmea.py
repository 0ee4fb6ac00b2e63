"""A GPS receiver's NMEA 0183 sentences."""

import math
import re
from pathlib import Path

import numpy as np
import pynmea2

from dca_sim.traces.mobility.track import Track, on_earth
from dca_sim.traces.tables.headers import KMH
from dca_sim.traces.tables.text import FileError, text_lines

_DAY_S, _SENTENCE = 86_400, re.compile(r"\$[A-Z]{2}(RMC|GGA),[^*]*(\*\w\w)?")


def read_nmea(path: Path) -> tuple[list[Track], float | None, list[str]]:
    """As `read_table`. RMC sentences have a speed. GGA sentences serve where those are few."""
    fixes: dict[str, list[tuple[float, ...]]] = {"RMC": [], "GGA": []}
    skipped = 0
    for line in text_lines(path):
        if found := _SENTENCE.search(line):
            try:
                fixes[found[1]].append(_fix_of(pynmea2.parse(found[0])))
            except (ValueError, TypeError, AttributeError):
                skipped += 1
    if not (rows := fixes["RMC" if 2 * len(fixes["RMC"]) > len(fixes["GGA"]) else "GGA"]):
        raise FileError(path, "it is an NMEA log, with no valid fix")
    times_s, knots, *degrees = np.transpose(rows)
    steps_s = np.diff(times_s, prepend=times_s[0]) % _DAY_S  # a log only ever goes forward
    track = Track(steps_s.cumsum().round(6), knots, on_earth(*degrees))
    note = f"{path.name}: skipped {skipped:,} sentence(s) that are damaged or have no fix."
    return [track], KMH["knots"], [note] * bool(skipped)


def _fix_of(sentence: pynmea2.NMEASentence) -> tuple[float, ...]:
    at, knots = sentence.timestamp, getattr(sentence, "spd_over_grnd", None)
    if not sentence.is_valid or not 0 <= (knots or 0) < math.inf:
        raise ValueError
    time_s = 3600 * at.hour + 60 * at.minute + at.second + at.microsecond / 1e6
    return time_s, math.nan if knots is None else knots, sentence.latitude, sentence.longitude
