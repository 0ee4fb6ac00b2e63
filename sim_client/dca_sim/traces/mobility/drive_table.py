"""A drive test or a GPS log, as a table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.traces.mobility.track import FASTEST_KMH, Track, on_earth, on_plane
from dca_sim.traces.tables.headers import KMH, SECONDS, Column
from dca_sim.traces.tables.numbers import NO_SNR, NO_SPEED, is_missing
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.timeline import MIXED, rows_by_owner, seem_mixed, side_by_side

_METRES, _DEGREES = {"m": 1, "km": 1e3, "cm": 0.01, "ft": 0.3048}, {"deg": 1, "degrees": 1}
_TIME = Column("time", ("timestamp", "time", "datetime", "timestep_time"), SECONDS)
_SPEED = Column("speed", ("speed", "velocity", "gps speed", "vehicle_speed"), KMH)
_SNR = Column("snr", ("snr", "sinr", "rssnr"), {"db": 1})
_LATITUDE = Column("latitude", ("latitude", "lat"), _DEGREES, is_aside=True)
_LONGITUDE = Column("longitude", ("longitude", "lon", "lng", "long"), _DEGREES, is_aside=True)
_X, _Y = (
    Column(n, (n, f"pos_{n}", f"{n}_pos", f"vehicle_{n}"), _METRES, is_aside=True) for n in "xy"
)
_OWNERS = ("imsi", "ue", "user", "vehicle", "node", "track", "device", "rnti", "car", "taxi")
_IDS = (*(name + end for end in ("_id", "") for name in (*_OWNERS, "trip")), "id")
_USER = Column("user", _IDS, is_aside=True)
COLUMNS = (_TIME, _SPEED, _SNR, _LATITUDE, _LONGITUDE, _X, _Y, _USER)


def read_table(
    path: Path, chosen: Mapping[str, str]
) -> tuple[list[Track], float | None, list[str]]:
    """Return the tracks, the km/h in the unit of their speeds if the header says, and notes."""
    sheet = Sheet(path, COLUMNS[:-1] if chosen.get("user") == "none" else COLUMNS, chosen)
    has_places = any(a in sheet and b in sheet for a, b in ((_LATITUDE, _LONGITUDE), (_X, _Y)))
    sheet.require(_TIME, *[_SPEED] * (not has_places))
    sheet.read_all()
    for column, sentinels in ((_SPEED, NO_SPEED), (_SNR, NO_SNR)):
        if column in sheet:
            sheet.blank_out(column, sentinels)
    unknown = np.mean([*map(is_missing, sheet.texts(_SPEED))]) if _SPEED in sheet else 1
    has_speeds = unknown < 1 or not has_places
    sheet.skip_rows_without(_TIME, *[_SPEED] * (not has_places or bool(unknown < 0.5)))
    times_s, scale = sheet.seconds(_TIME), None
    speeds, snr_db = np.full((2, len(times_s)), np.nan)
    if has_speeds:
        speeds, scale = sheet.numbers(_SPEED), sheet.scale_of(_SPEED)
        sheet.check(_SPEED, (speeds < 0) | (speeds > FASTEST_KMH), "from 0 to 2,000 km/h")
    if _SNR in sheet:
        sheet.check(_SNR, np.abs(snr_db := sheet.numbers(_SNR)) > 100, "from -100 to 100 dB")
    places_m, users = _places_m(sheet), [np.arange(len(times_s))]
    if _USER in sheet:
        groups = rows_by_owner(sheet.texts(_USER))
        share = 1 if "user" in chosen else side_by_side(times_s, groups)
        steps_s = np.diff(np.sort(times_s))
        has_one_clock = np.mean(np.isclose(steps_s, np.median(steps_s), 0.1) & (steps_s > 0)) > 0.8
        users = groups if share > (0.9 if has_one_clock else 1 / 3) else users
        if 0.1 < share < 0.9:
            name, kinds = sheet.name_of(_USER), ("one user's", "several users'")
            reading = (
                f"rows are read as {kinds[len(users) > 1]}, but may be {kinds[len(users) < 2]}"
            )
            sheet.doubt(f"{reading}. Say with --column 'user={name}', or user=none")
    speeds = speeds / (scale or 1)
    tracks = [Track(times_s[rows], speeds[rows], places_m[rows], snr_db[rows]) for rows in users]
    has_more = len(users) > 1 or sheet.unused_headers()
    if has_more and any(seem_mixed(track.times_s[~track.repeats()]) for track in tracks):
        sheet.doubt(MIXED)
    if not has_speeds and _LATITUDE not in sheet and sheet.scale_of(_X) is None:
        flags = "--column latitude=HEADER and --column longitude=HEADER"
        sheet.doubt(f"x and y are read as metres. For degrees, give {flags}")
    no_fix = int(np.isnan(places_m.sum(1)).sum()) * (unknown >= 0.5)
    notes = [f"{path.name}: {no_fix:,} row(s) have no fix."] * bool(no_fix)
    return tracks, scale, sheet.notes + notes


def _places_m(sheet: Sheet) -> Floats:
    if _LATITUDE in sheet and _LONGITUDE in sheet:
        return on_earth(sheet.numbers(_LATITUDE), sheet.numbers(_LONGITUDE))
    if _X in sheet and _Y in sheet:
        return on_plane(sheet.numbers(_X), sheet.numbers(_Y))
    return np.full((len(sheet.lines), 3), np.nan)
