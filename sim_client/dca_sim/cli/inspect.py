"""`dca-sim inspect`: how a file would be read, without running a cell."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from dca_sim.cli import options
from dca_sim.client._errors import SimError
from dca_sim.scenarios import read_scenario
from dca_sim.scenarios.schema import Scenario
from dca_sim.traces import mobility, traffic
from dca_sim.traces.channels import read_channel_rows
from dca_sim.traces.channels.rows import Wishes
from dca_sim.traces.tables.headers import check_column_keys
from dca_sim.traces.tables.text import FileError, apart

_Found = tuple[dict[str, Any], list[str]]


@dataclass(frozen=True)
class _Reading:
    flag: str  # that gives the file to `run`
    holds: dict[str, Any]
    assumptions: list[str]
    warnings: list[str]


def _as_traffic(path: Path, scenario: Scenario) -> _Found:
    settings = scenario.traces
    traces, notes = traffic.read_traffic(path, settings.downlink_source, settings.columns)
    seconds = max(trace.duration_s for trace in traces)
    bits = sum(float(trace.bits.sum()) for trace in traces)
    return {"users": len(traces), "seconds": round(seconds, 3), "bits": round(bits)}, notes


def _as_mobility(path: Path, scenario: Scenario) -> _Found:
    settings = scenario.traces
    drives, notes = mobility.read_drive_tests(path, settings.speed_unit, settings.columns)
    seconds = max(drive.duration_s for drive in drives)
    top_kmh = max(float(drive.speed_kmh.max()) for drive in drives)
    return {"users": len(drives), "seconds": round(seconds, 3), "top_kmh": round(top_kmh, 1)}, notes


def _as_channels(path: Path, scenario: Scenario) -> _Found:
    given = scenario.channel
    wishes = Wishes(given.variable, given.antenna_axis, given.antennas, (*given.axes,))
    rows, notes = read_channel_rows(path, wishes, given.path_loss)
    return {"positions": len(rows), "antennas": rows.shape[-1]}, notes


_READERS: dict[str, Callable[[Path, Scenario], _Found]] = {
    "traffic": _as_traffic,
    "mobility": _as_mobility,
    "channels": _as_channels,
}


def _readings(path: Path, scenario: Scenario, kinds: list[str]) -> list[_Reading]:
    """A drive test may hold traffic too. Any table of numbers would pass for a real-valued
    channel, so that is tried last."""
    readings: list[_Reading] = []
    causes = {}
    for kind in kinds:
        if kind == "channels" and readings:
            break
        try:
            holds, notes = _READERS[kind](path, scenario)
            readings.append(_Reading(f"--{kind}", holds, *apart(notes)))
        except FileError as error:
            causes[kind] = str(error).removeprefix(str(path)).lstrip(":, ")
    # One that only sends the file to another reader is no news.
    telling = {kind: cause for kind, cause in causes.items() if "only --" not in cause} or causes
    is_plain_table = any("--column" in cause for cause in telling.values())
    is_real = any("entries are real" in w for each in readings for w in each.warnings)
    if readings and not (is_plain_table and is_real):
        return readings
    if len({*telling.values()}) == 1:
        raise FileError(path, next(iter(telling.values())))
    reasons = (f"\n  as {kind}: {cause}" for kind, cause in telling.items())
    raise FileError(path, f"it cannot be read{''.join(reasons)}")


def _show(reading: _Reading, path: Path) -> None:
    holds = ", ".join(f"{name} {value:,}" for name, value in reading.holds.items())
    print(f"As {reading.flag}: {holds}")
    for note in reading.assumptions:
        print(f"  {note.removeprefix(f'{path.name}: ')}")
    for doubt in reading.warnings:
        print(f"  In doubt: {doubt.removeprefix(f'{path.name}: ')}")
    if not reading.warnings:
        print("  Nothing is in doubt.")


def inspect(
    file: Annotated[Path, typer.Argument(help="Channels, traffic or mobility.")],
    kind: Annotated[
        str | None, options.flag("as", "Only as channels, traffic or mobility.")
    ] = None,
    antennas: options.Antennas = None,
    channel_variable: options.ChannelVariable = None,
    antenna_axis: options.AntennaAxis = None,
    axes: options.Axes = None,
    columns: options.Columns = None,
    path_loss: options.PathLoss = None,
    downlink_source: options.DownlinkSource = None,
    speed_unit: options.SpeedUnit = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a file would be read, what is in doubt, and the flags that settle it."""
    scenario, _ = read_scenario("paper", options.scenario_overrides(locals()))  # checks the flags
    check_column_keys(scenario.traces.columns, traffic.COLUMN_KEYS + mobility.COLUMN_KEYS)
    if kind not in (None, *_READERS):
        raise SimError(f"--as is {kind!r}; it must be channels, traffic or mobility")
    readings = _readings(file, scenario, [kind] if kind else [*_READERS])
    if as_json:
        warnings = [doubt for reading in readings for doubt in reading.warnings]
        shown = {"file": str(file), "readings": [*map(asdict, readings)], "warnings": warnings}
        print(json.dumps(shown))
        return
    for reading in readings:
        _show(reading, file)
