"""Who is in the cell, how fast they move and how well they are heard."""

import numpy as np

from dca_sim.client._arrays import Floats, Ints
from dca_sim.client._units import LIGHT_SPEED_M_PER_S
from dca_sim.scenarios.inputs import Inputs, playbacks
from dca_sim.scenarios.schema import CellSettings, Change, UserGroup

_STATES = {None: 0, "normal": 1, "medium": 2, "high": 3}


class Population:
    """Every array has an entry for each of the scenario's users, present or not.

    A user reports its mobility in the form that the scenario gave. `coherence` is the truth
    behind that report, worked out here. `exact_coherence` keeps the fractions of a slot.
    """

    def __init__(self, inputs: Inputs) -> None:
        scenario = inputs.scenario
        self._uses_per_s, self._in_slots = scenario.uses_per_s, scenario.carrier is not None
        self._cell, self._coherence_scale = scenario.cell, scenario.channel.coherence_scale
        self.groups = [group for group in scenario.users for _ in range(group.size)]
        self.ids = np.arange(1, len(self.groups) + 1)
        self.joins_at = np.array([group.joins_at for group in self.groups])
        self.leaves_at = np.array([group.leaves_at or 2**62 for group in self.groups])
        self.snr_db = _column(scenario.users, "snr_db", scenario.cell.snr_db)
        self.priority = _column(scenario.users, "priority", 1.0)
        self.antennas = _column(scenario.users, "antennas", 1).astype(np.int64)
        most_ports = [4 if group.srs_ports is None else group.srs_ports for group in self.groups]
        self.srs_ports: Ints = np.minimum(self.antennas, most_ports)
        self.gap_ms = np.array([group.gap_ms for group in self.groups])
        self._lengths = _column(scenario.users, "coherence", 0).astype(np.int64)
        self._speed_kmh = _column(scenario.users, "speed_kmh", np.nan)
        self._states = np.array([_STATES[group.mobility] for group in self.groups])
        changes = [(n, change) for n, group in enumerate(self.groups) for change in group.changes]
        self._changes = sorted(changes, key=lambda pair: pair[1].at)[::-1]
        moments = {*self.joins_at.tolist(), *self.leaves_at.tolist(), *(c.at for _, c in changes)}
        self._moments = sorted(moments, reverse=True)
        self._drives = inputs.drives
        durations_s = [drive.duration_s for drive in inputs.drives]
        plans = playbacks(scenario, durations_s) if inputs.drives else []
        self._offsets_s = np.array([plan.offset_s for plan in plans])
        self._seconds_per_use = np.array([plan.seconds_per_use for plan in plans])
        self._refresh(0)

    def move_to(self, now: int) -> None:
        if self._drives or now >= self._moments[-1]:
            self._refresh(now)

    def _refresh(self, now: int) -> None:
        while self._moments[-1] <= now:
            self._moments.pop()
            self._moments = self._moments or [2**62]
        while self._changes and self._changes[-1][1].at <= now:
            self._apply(*self._changes.pop())
        self._follow_drives(now)
        self.is_present = (self.joins_at <= now) & (now < self.leaves_at)
        self.present: Ints = np.flatnonzero(self.is_present)
        self.snr: Floats = 10 ** (self.snr_db / 10)
        self.exact_coherence = self._true_coherence()
        self.coherence = self.reported_coherence = _whole(self.exact_coherence)
        reports = {"id": self.ids, "snr_db": self.snr_db, "priority": self.priority}
        reports |= {"coherence": self._lengths, "speed_kmh": self._speed_kmh}
        reports |= {"mobility": self._states}
        is_needed = {
            "id": True,
            "snr_db": (self.snr_db != self._cell.snr_db).any(),
            "priority": (self.priority != 1).any(),
            "coherence": self._lengths.any(),
            "speed_kmh": not np.isnan(self._speed_kmh).all(),
            "mobility": self._states.any(),
        }
        if self._coherence_scale != 1:
            scaled = _whole(self.exact_coherence * self._coherence_scale)
            self.reported_coherence = reports["coherence"] = scaled
            is_needed |= {"coherence": True, "speed_kmh": False, "mobility": False}
        self.reports = {name: reports[name][self.present] for name in reports if is_needed[name]}

    def _apply(self, user: int, change: Change) -> None:
        if change.speed_kmh is not None:
            self._lengths[user], self._speed_kmh[user] = 0, change.speed_kmh
        if change.coherence is not None:
            self._lengths[user] = change.coherence
        if change.snr_db is not None:
            self.snr_db[user] = change.snr_db

    def _follow_drives(self, now: int) -> None:
        for number, drive in enumerate(self._drives):
            users = slice(number, None, len(self._drives))
            at_s = (self._offsets_s[users] + now * self._seconds_per_use[users]) % drive.duration_s
            rows = np.searchsorted(drive.times_s, at_s, side="right") - 1
            self._lengths[users], self._speed_kmh[users] = 0, drive.speed_kmh[rows]
            if drive.snr_db is not None:
                self.snr_db[users] = drive.snr_db[rows]

    def speeds_kmh(self) -> Floats:
        return _coherence(self._cell, self._uses_per_s, np.ones(1)) / self.exact_coherence

    def _true_coherence(self) -> Floats:
        cell = self._cell
        state_kmh = np.array([0, *cell.mobility_speeds_kmh])[self._states]
        speed_kmh = np.where(np.isnan(self._speed_kmh), state_kmh, self._speed_kmh)
        lengths = _coherence(cell, self._uses_per_s, speed_kmh)
        return np.where(
            self._lengths > 0, self._lengths, lengths if self._in_slots else _whole(lengths)
        ).astype(float)


def coherence_at(cell: CellSettings, speed_kmh: Floats) -> Ints:
    return _whole(_coherence(cell, cell.coherence_bandwidth_hz, speed_kmh))


def _coherence(cell: CellSettings, uses_per_s: float, speed_kmh: Floats) -> Floats:
    speed_m_per_s = np.maximum(speed_kmh, 1) / 3.6
    return np.asarray(uses_per_s * LIGHT_SPEED_M_PER_S / (8 * cell.carrier_hz * speed_m_per_s))


def _whole(lengths: Floats) -> Ints:
    return np.asarray(np.clip(lengths, 1, 2**32 - 1), np.int64)


def _column(groups: list[UserGroup], name: str, default: float) -> Floats:
    values = [np.broadcast_to(getattr(group, name) or default, group.size) for group in groups]
    return np.concatenate(values, dtype=np.float64)
