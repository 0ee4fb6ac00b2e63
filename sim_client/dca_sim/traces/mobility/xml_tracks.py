"""GPX tracks and SUMO's floating car data, read as they stream by."""

import math
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from dca_sim.client._arrays import Floats
from dca_sim.traces.mobility.track import FASTEST_KMH, Track, on_earth, on_plane
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.sheet import MOST_ROWS
from dca_sim.traces.tables.text import FileError, text_pieces
from dca_sim.traces.tables.times import parse_time_s

_DEEPEST, _LONGEST_TEXT, _MOST_UNPARSED = 64, 100, 2**24
_POINTS, _MOVERS = ("trkpt", "rtept"), ("vehicle", "person", "container")


class _Fixes:
    """A parser's target. Each fix is four numbers: the time, the speed and two coordinates."""

    def __init__(self, path: Path) -> None:
        self.by_user: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.root, self.skipped, self.unparsed = "", 0, 0
        self._path, self._depth, self._count, self._text = path, 0, 0, ""
        self._user, self._time_s = "", math.nan
        self._point: list[float] = []

    def start(self, tag: str, fields: dict[str, str]) -> None:
        tag, self._text, self.unparsed = tag.rpartition("}")[2], "", 0
        self.root, self._depth = self.root or tag, self._depth + 1
        if self._depth > _DEEPEST:
            raise FileError(self._path, f"its elements are nested over {_DEEPEST} deep")
        if self.root not in ("gpx", "fcd-export"):
            raise FileError(self._path, f"this XML is a {self.root[:40]!r}, not GPX or SUMO's fcd")
        if tag in ("trk", "rte"):
            self._user = str(len(self.by_user))
        elif tag in _POINTS:
            place = (self._number(fields.get(name)) for name in ("lat", "lon"))
            self._point = [math.nan, math.nan, *place]
        elif tag == "timestep":  # seconds, or [days:]hours:minutes:seconds
            parts = map(self._number, fields.get("time", "").split(":")[::-1])
            self._time_s = sum(a * b for a, b in zip(parts, (1, 60, 3600, 86400), strict=False))
        elif tag in _MOVERS:
            values = (self._number(fields.get(name)) for name in ("speed", "x", "y"))
            self._add(f"{tag} {fields.get('id')}", [self._time_s, *values])

    def data(self, text: str) -> None:
        self._text, self.unparsed = (self._text + text).lstrip()[:_LONGEST_TEXT], 0

    def end(self, tag: str) -> None:
        tag, text, self._depth = tag.rpartition("}")[2], self._text.strip(), self._depth - 1
        if self._point and tag == "time" and text:
            if (time_s := parse_time_s(text, day_first=False)) is None:
                raise FileError(self._path, f"a time is {text!r}; it must be a date and time")
            self._point[0] = time_s
        elif self._point and tag.lower() == "speed":
            self._point[1] = self._number(text)
        elif self._point and tag in _POINTS:
            self._add(self._user, self._point)
            self._point = []

    def _number(self, text: str | None) -> float:
        if text is None or numbers.is_missing(text := text.strip()):
            return math.nan
        if (value := numbers.parse(text.replace(",", "."), ".")) is None or abs(value) > 1e15:
            raise FileError(self._path, f"{text[:40]!r} stands where a number must")
        return value

    def _add(self, user: str, fix: list[float]) -> None:
        self._count += 1
        if self._count > MOST_ROWS:
            raise FileError(self._path, f"it has over {MOST_ROWS:,} points; take a part of it")
        if not 0 <= fix[1] <= FASTEST_KMH / 3.6:
            fix[1] = math.nan
        if math.isnan(fix[0]):
            self.skipped += 1
        else:
            self.by_user[user].extend(fix)


def _sumo_places_m(x: Floats, y: Floats) -> Floats:
    """With --fcd-output.geo they are degrees, whose steps are far under a centimetre's worth."""
    steps = np.hypot(np.diff(x), np.diff(y))
    is_in_degrees = (abs(y) <= 90).all() and 0 < steps.max(initial=0) < 0.009
    return on_earth(y, x) if is_in_degrees else on_plane(x, y)


def read_xml(path: Path) -> tuple[list[Track], float | None, list[str]]:
    """As `read_table`. SUMO's speeds are in m/s. So are GPX's, but for some extensions."""
    parser, has_begun = DefusedXMLParser(target=(fixes := _Fixes(path))), False
    try:
        for piece in text_pieces(path):
            parser.feed(piece if has_begun else piece.lstrip())
            has_begun, fixes.unparsed = True, fixes.unparsed + len(piece)
            if fixes.unparsed > _MOST_UNPARSED:
                raise FileError(path, f"a tag or a comment has over {_MOST_UNPARSED:,} characters")
        parser.close()
    except DefusedXmlException:
        raise FileError(path, "it declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise FileError(path, f"its XML is damaged: {error}") from None
    if not fixes.by_user:
        raise FileError(path, "it has no point with a time, so it shows no speed")
    tracks, is_gpx = [], fixes.root == "gpx"
    for values in fixes.by_user.values():
        times_s, speeds, *coordinates = np.reshape(values, (-1, 4)).T
        places_m = on_earth(*coordinates) if is_gpx else _sumo_places_m(*coordinates)
        tracks.append(Track((times_s - times_s.min()).round(6), speeds, places_m))
    notes = [f"{path.name}: skipped {fixes.skipped:,} point(s) with no time."] * bool(fixes.skipped)
    return tracks, None if is_gpx else 3.6, notes
