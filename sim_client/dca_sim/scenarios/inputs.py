"""A scenario together with the files that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dca_sim.client._arrays import Complexes
from dca_sim.client._errors import SimError
from dca_sim.client._units import carrier_warnings
from dca_sim.scenarios import changed, read_scenario
from dca_sim.scenarios.schema import Scenario
from dca_sim.traces import mobility, traffic
from dca_sim.traces.channels import read_channel_rows
from dca_sim.traces.channels.rows import Wishes
from dca_sim.traces.mobility import DriveTest
from dca_sim.traces.tables.headers import check_column_keys
from dca_sim.traces.tables.text import FileError, apart
from dca_sim.traces.traffic.trace import TrafficTrace

_USUAL_SLOTS = 2000
_OTHER_SUFFIXES = (
    ".tsv",
    ".txt",
    ".pcap",
    ".pcapng",
    ".gpx",
    ".xml",
    ".tcl",
    ".ns_movements",
    ".nmea",
)


@dataclass(frozen=True)
class Inputs:
    scenario: Scenario
    channel_rows: Complexes | None  # a cell stream's have two more axes
    traffic: list[TrafficTrace]
    drives: list[DriveTest]
    notes: list[str]  # what was assumed
    warnings: list[str]  # the guesses that could be wrong

    @property
    def channel_matrices(self) -> Complexes | None:
        """Return the file's channels as [position, tap, UE antenna, antenna]."""
        rows = self.channel_rows
        return rows if rows is None or rows.ndim == 4 else rows[:, None, None]

    def files(self) -> list[Path | None]:
        traces = self.scenario.traces
        return [self.scenario.channel.file, *_files(traces.traffic + traces.mobility)]


@dataclass(frozen=True)
class Playback:
    """Which trace a user follows, from where, and how fast."""

    trace: int
    offset_s: float
    seconds_per_use: float


def read_inputs(name: str, overrides: Mapping[str, Any]) -> Inputs:
    """Beside the scenario's keys, `overrides` may have the run's length in `seconds`."""
    overrides = dict(overrides)
    seconds = overrides.pop("seconds", None)
    scenario, notes = read_scenario(name, overrides)
    said = [*notes]
    if scenario.carrier:
        scenario = _in_slots(scenario, overrides, said)
    if seconds is not None:
        if "uses" in overrides or not (isinstance(seconds, int | float) and 0 < seconds < 1e9):
            raise SimError("--seconds must be a number above 0, and cannot go with --uses")
        scenario = changed(scenario, {"uses": max(1, round(seconds * scenario.uses_per_s))})
    try:
        return _with_files(scenario, said)
    except FileError as error:  # a wrong guess at the scenario's code page garbles its paths
        raise SimError(". ".join([str(error), *notes])) from None


def on_a_stream(inputs: Inputs) -> Inputs:
    """Return the same cell on `CellService`, whatever its policy."""
    assert inputs.scenario.carrier is not None
    lead = {"carrier.lead_slots": inputs.scenario.carrier.lead_slots}
    return replace(inputs, scenario=changed(inputs.scenario, lead))


def _in_slots(scenario: Scenario, overrides: Mapping[str, Any], notes: list[str]) -> Scenario:
    """Replace what makes no sense in slots, and say so."""
    changes: dict[str, Any] = {} if "uses" in scenario.model_fields_set else {"uses": _USUAL_SLOTS}
    if scenario.channel.model == "block":
        changes["channel.fading"] = "correlated"
        notes.append("In slots, channel.fading is `correlated` unless you choose another.")
    if scenario.channel.phy == "sionna":
        notes.append("In slots Sionna gives the channels, and the cell its own block errors.")
    is_loaded = "traffic.load" in overrides and "traffic.kind" not in overrides
    if is_loaded and scenario.traffic.kind == "full-buffer" and not scenario.traces.traffic:
        changes["traffic.kind"] = "poisson"
        notes.append("A full buffer has no load, so --load brings Poisson traffic in its place.")
    return changed(scenario, changes)


def _with_files(scenario: Scenario, notes: list[str]) -> Inputs:
    rows, channel = None, scenario.channel
    if (path := channel.file) is not None:
        wishes = Wishes(
            channel.variable,
            channel.antenna_axis,
            channel.antennas,
            (*channel.axes,),
            scenario.user_count,
            scenario.is_cell_stream,
        )
        rows, said = read_channel_rows(path, wishes, channel.path_loss)
        notes += said
        if channel.fading == "clustered":
            notes.append("The file's rows are the users' paths, in place of the clusters.")
        if len(rows) < scenario.user_count:
            cause = f"its {len(rows)} positions are too few for {scenario.user_count} users"
            raise FileError(path, f"{cause}; are --antenna-axis and --axes right? {said[0]}")
        scenario = changed(scenario, {"cell.antennas": rows.shape[-1]})
    settings = scenario.traces
    check_column_keys(settings.columns, traffic.COLUMN_KEYS + mobility.COLUMN_KEYS)
    arrivals, drives = [], []
    for folder in filter(Path.is_dir, settings.traffic + settings.mobility):
        if others := sorted({*filter(Path.is_file, folder.iterdir())} - {*_files([folder])}):
            notes.append(
                f"{folder.name}: left out {len(others)} file(s), such as {others[0].name}."
            )
    for path in _files(settings.traffic):
        traces, said = traffic.read_traffic(path, settings.downlink_source, settings.columns)
        arrivals += traces
        notes += said
    if arrivals:
        sizes = "sizes kept" if settings.keep_sizes else "sizes scaled to each user's load (--load)"
        notes.append(f"Traffic: {_sharing(scenario, len(arrivals))}; {sizes}.")
    for path in _files(settings.mobility):
        found, said = mobility.read_drive_tests(path, settings.speed_unit, settings.columns)
        drives += found
        notes += said
    if drives:
        notes.append(f"Mobility: {_sharing(scenario, len(drives))}.")
    notes, doubts = apart(notes)
    return Inputs(
        scenario, rows, arrivals, drives, notes, carrier_warnings(scenario.cell.carrier_hz) + doubts
    )


def playbacks(scenario: Scenario, durations_s: list[float]) -> list[Playback]:
    """Deal the traces out in turn. Users of one trace start evenly spaced along it."""
    settings, users, traces = scenario.traces, scenario.user_count, len(durations_s)
    plans = []
    for user in range(users):
        turn, trace = divmod(user, traces)
        duration_s = durations_s[trace]
        spacing_s = settings.offset_s
        if spacing_s is None:
            spacing_s = duration_s / len(range(trace, users, traces))
        seconds_per_use = (_played_s(scenario) or duration_s) / scenario.uses
        plans.append(Playback(trace, turn * spacing_s % duration_s, seconds_per_use))
    return plans


def _played_s(scenario: Scenario) -> float | None:
    """Slots play a trace at its own pace. None: all of it is fitted into the run."""
    run_s = scenario.uses / scenario.uses_per_s if scenario.carrier else None
    return scenario.traces.seconds or run_s


def _files(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        found = [path]
        if path.is_dir():
            names = [each for each in sorted(path.iterdir()) if not each.name.startswith("._")]
            found = [each for each in names if each.suffix.lower() == ".csv"]
            found = found or [each for each in names if each.suffix.lower() in _OTHER_SUFFIXES]
        if not found:
            raise FileError(path, f"the folder holds no file of .csv, {', '.join(_OTHER_SUFFIXES)}")
        files += found
    return files


def _sharing(scenario: Scenario, traces: int) -> str:
    settings, users = scenario.traces, scenario.user_count
    played_s = _played_s(scenario)
    span = f"{played_s:g} s of its trace" if played_s else "its whole trace"
    if traces >= users:
        dealt = f"{users} users take the first {users} of {traces} trace(s)"
    else:
        spacing = "evenly spaced" if settings.offset_s is None else f"{settings.offset_s:g} s apart"
        dealt = f"{users} users share {traces} trace(s), {spacing} (--trace-offset)"
    return f"{dealt}; each plays {span} over the run (--trace-seconds)"
