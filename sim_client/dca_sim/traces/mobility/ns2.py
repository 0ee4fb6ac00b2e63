"""ns-2 movement files, as setdest, BonnMotion and SUMO write them. No Tcl is run."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from dca_sim.traces.mobility.track import FASTEST_KMH, Track, on_plane
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.text import FileError, text_lines

_COMMAND = re.compile(
    r'\s*(?:\$ns_?\s+at\s+(\S+)\s+["{]\s*)?\\?\$node_?\((\w+)\)\s+(setdest|set\s+[XY]_)\s+([^"};#]*)'
)
_MOST_COMMANDS = 10_000_000
_ROUNDING_SHARE = 0.05  # of a leg: a shorter stop after it is no stop
_Command = tuple[float, str, list[float]]  # the time, the verb and its numbers


def _track_of(commands: list[_Command]) -> Track:
    """A node that is only placed, again and again, has the speed that its places show."""
    commands.sort(key=lambda command: command[0])
    if changes := _speeds_of(commands):
        times_s, speeds = np.transpose(changes)
        return Track(times_s, speeds, np.full((len(changes), 3), np.nan), is_exact=True)
    places, place = {}, [0.0, 0.0]
    for time_s, verb, values in commands:
        place["Y" in verb] = values[0]
        places[time_s] = [*place]
    if len(places) == 1:
        return Track(np.arange(2.0), np.zeros(2), np.full((2, 3), np.nan), is_exact=True)
    places_m = on_plane(*np.transpose([*places.values()]))
    return Track(np.array([*places]), np.full(len(places), np.nan), places_m)


def _speeds_of(commands: list[_Command]) -> list[tuple[float, float]]:
    """Return each time at which the speed changes, and the new speed in m/s."""
    place = goal = 0j
    changes, since_s, speed = [], 0.0, 0.0
    for time_s, verb, values in [*commands, (math.inf, "", [])]:
        if speed:
            leg_s, passed_s = abs(goal - place) / speed, time_s - since_s
            place = goal if passed_s >= leg_s else place + (goal - place) * passed_s / leg_s
            if passed_s > leg_s * (1 + _ROUNDING_SHARE):
                changes.append((since_s + leg_s, speed := 0.0))
        since_s = time_s
        if verb == "setdest":
            goal, speed = complex(*values[:2]), values[2]
            changes.append((time_s, speed))
        elif "X" in verb:
            place = complex(values[0], place.imag)
        elif verb:
            place = complex(place.real, values[0])
    return changes


def read_ns2(path: Path) -> tuple[list[Track], float | None, list[str]]:
    """As `read_table`. A node goes to its destination at its speed, and then stands."""
    nodes: dict[str, list[_Command]] = defaultdict(list)
    for line, text in enumerate(text_lines(path), 1):
        if line > _MOST_COMMANDS:
            raise FileError(path, f"it has over {_MOST_COMMANDS:,} lines; take a part of it")
        if found := _COMMAND.match(text):
            values = [numbers.parse(word, ".") for word in (found[1] or "0", *found[4].split())]
            known = [value for value in values if value is not None and abs(value) < 1e12]
            if not len(known) == len(values) == (4 if found[3] == "setdest" else 2):
                raise FileError(path, f"{text.strip()[:60]!r} lacks a number", line)
            if known[3:] and not (known[3] == 0 or 1e-9 < known[3] <= FASTEST_KMH / 3.6):
                raise FileError(path, "a speed must be from 0 to 2,000 km/h", line)
            nodes[found[2]].append((known[0], found[3], known[1:]))
        elif "setdest" in text and not text.lstrip().startswith("#"):
            raise FileError(path, f"{text.strip()[:60]!r} is no plain setdest command", line)
    if not nodes:
        raise FileError(path, "it has no command that places a node")
    return [*map(_track_of, nodes.values())], 3.6, []
