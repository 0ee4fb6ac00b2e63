"""Speed and SNR over time, from a drive test, a GPS track or a simulator's movements."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.traces.mobility.drive_table import COLUMNS, read_table
from dca_sim.traces.mobility.nmea import read_nmea
from dca_sim.traces.mobility.ns2 import read_ns2
from dca_sim.traces.mobility.speed_unit import kmh_per_unit
from dca_sim.traces.mobility.track import FASTEST_KMH, Track, legs_of
from dca_sim.traces.mobility.xml_tracks import read_xml
from dca_sim.traces.tables.headers import KMH, squash
from dca_sim.traces.tables.kinds import NMEA, NS2
from dca_sim.traces.tables.text import FileError, text_start
from dca_sim.traces.timeline import close_gaps

_LONG_LEG_S, _WALKING_KMH = 10, 3
COLUMN_KEYS = tuple(column.key for column in COLUMNS)


@dataclass(frozen=True)
class DriveTest:
    times_s: Floats  # rising from 0
    speed_kmh: Floats
    snr_db: Floats | None
    duration_s: float


def read_drive_tests(
    path: Path, speed_unit: str | None, chosen: Mapping[str, str]
) -> tuple[list[DriveTest], list[str]]:
    """Return a drive for each user in the file. `speed_unit` overrides the file's own."""
    start = text_start(path).lstrip()
    if is_xml := start.startswith(("<?xml", "<!", "<gpx", "<fcd")):
        tracks, stated, notes = read_xml(path)
    elif re.search(NMEA, start):
        tracks, stated, notes = read_nmea(path)
    else:
        tracks, stated, notes = (
            read_ns2(path) if re.search(NS2, start) else read_table(path, chosen)
        )
    repeats = sum(int(track.repeats().sum()) for track in tracks if not track.is_exact)
    tracks = [track if track.is_exact else track.without_repeats() for track in tracks]
    lasting = [_unless_stuck(path, track) for track in tracks if _shows_speed(track)] or tracks
    if brief := len(tracks) - len(lasting):
        notes.append(f"{path.name}: left out {brief:,} user(s) with too few rows to show a speed.")
    scale, how = 1.0, " from the coordinates,"
    if not all(np.isnan(track.speeds).all() for track in lasting):
        stated = KMH[squash(speed_unit)] if speed_unit else stated
        scale, how, doubts = kmh_per_unit(path, lasting, stated, "m/s" if is_xml else "km/h")
        notes += doubts * bool(stated or "operatorname" not in start.lower())  # G-NetTrack's km/h
    drives = [_drive_of(path, track, scale) for track in lasting]
    pauses = sum(close_gaps(path, track.times_s).gaps for track in lasting if not track.is_exact)
    for count, what in ((pauses, "pause(s) were closed up"), (repeats, "row(s) repeat a fix")):
        notes += [f"{path.name}: {count:,} {what}."] * bool(count)
    users = f"{len(drives):,} drives of up to" if drives[1:] else "a drive of"
    note = (
        f"{path.name}: {users} {max(drive.duration_s for drive in drives):,.0f} s; speed{how} "
        f"up to {max(drive.speed_kmh.max() for drive in drives):.0f} km/h; {_snr_note(lasting)}."
    )
    return drives, [*notes, note]


def _shows_speed(track: Track) -> bool:
    is_known = ~np.isnan(track.speeds) | ~np.isnan(track.places_m.sum(1))
    return len(np.unique(track.times_s[is_known])) > 1


def _unless_stuck(path: Path, track: Track) -> Track:
    """A receiver that gives no speed may write 0 throughout."""
    if np.nan_to_num(track.speeds).any():
        return track
    legs, leg_kmh = legs_of(path, track, _LONG_LEG_S)
    is_moving = np.mean(leg_kmh[legs] > _WALKING_KMH) > 0.25
    return replace(track, speeds=track.speeds * np.nan) if is_moving else track


def _drive_of(path: Path, track: Track, kmh_per_unit: float) -> DriveTest:
    timeline, speed_kmh = close_gaps(path, track.times_s), track.speeds * kmh_per_unit
    if track.is_exact:
        times_s = track.times_s - track.times_s[0]
        return DriveTest(times_s[:-1], speed_kmh[:-1], None, float(times_s[-1]))
    if np.isnan(speed_kmh).any():
        legs, leg_kmh = legs_of(path, track, 1.0)
        speed_kmh = np.where(np.isnan(speed_kmh), leg_kmh[legs], speed_kmh)
    if np.isnan(speed_kmh).all():
        raise FileError(path, "neither its speeds nor its coordinates give a speed")
    if np.nanmax(speed_kmh) > FASTEST_KMH:
        raise FileError(path, "a speed is over 2,000 km/h; is --speed-unit right?")
    snr_db = None
    if track.snr_db is not None and not np.isnan(track.snr_db).all():
        snr_db = _hold_last_known(track.snr_db[timeline.order])
    speed_kmh = _hold_last_known(speed_kmh[timeline.order])
    return DriveTest(timeline.times_s, speed_kmh, snr_db, timeline.duration_s)


def _snr_note(tracks: list[Track]) -> str:
    snr_db = np.concatenate([[], *(track.snr_db for track in tracks if track.snr_db is not None)])
    if (missing := int(np.isnan(snr_db).sum())) == len(snr_db):
        return "no SNR, so the scenario's stands"
    held = f" ({missing:,} missing, held from the row before)" * bool(missing)
    return f"SNR in dB, {np.nanmin(snr_db):g} to {np.nanmax(snr_db):g}{held}"


def _hold_last_known(values: Floats) -> Floats:
    is_known = ~np.isnan(values)
    rows = np.where(is_known, np.arange(len(values)), is_known.argmax())
    return values[np.maximum.accumulate(rows)]
