"""The flags that commands share."""

import math
import tomllib
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from google.protobuf import json_format

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._errors import SimError
from dca_sim.client._frames.requests import enum_label
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.fields import Section
from dca_sim.scenarios.schema import CellSettings, ChannelSettings, PolicySettings

CHECK_FAILED = 3  # the exit code of a gate; 1 is an error and 2 a wrong flag
LABEL_SECTIONS: dict[str, type[Section]] = {
    "policy": PolicySettings,
    "cell": CellSettings,
    "channel": ChannelSettings,
    "carrier": CarrierSettings,
}
_FILES = "Your files"


def flag(name: str, meaning: str, **options: Any) -> Any:
    return typer.Option(f"--{name}", help=meaning, **options)


def number(name: str, meaning: str, lowest: float, highest: float) -> Any:
    def refuse_nan(value: float | None) -> float | None:
        if value is not None and math.isnan(value):
            raise typer.BadParameter("it must be a number")
        return value

    return flag(name, meaning, min=lowest, max=highest, callback=refuse_nan)


def _file_flag(name: str, meaning: str) -> Any:
    return flag(name, meaning, rich_help_panel=_FILES)


ScenarioName = Annotated[str, typer.Argument(help="A bundled scenario's name, or a TOML file.")]
Phy = Annotated[str | None, flag("phy", "The radio: shannon, or sionna with the extra.")]
AsJson = Annotated[bool, flag("json", "Print one JSON object, and nothing else.")]
Report = Annotated[Path | None, flag("report", "Write an HTML report to this file.")]
PolicyName = Annotated[
    str | None, flag("policy", "The policy, by name; in NR slots, also your own as FILE.py:NAME.")
]
Uses = Annotated[int | None, flag("uses", "Channel uses, or slots, to run for.")]
Seconds = Annotated[float | None, flag("seconds", "Emulated time to run for, in place of --uses.")]
Seed = Annotated[int | None, flag("seed", "Fixes the traffic and the fading.")]
Load = Annotated[float | None, flag("load", "For each user: bits per use, or Mbit/s in slots.")]
Antennas = Annotated[int | None, flag("antennas", "Antennas; with --channels, its first so many.")]
Settings = Annotated[
    list[str] | None, flag("set", "KEY=VALUE, such as cell.max_users=8. May repeat.")
]
Traffic = Annotated[
    list[Path] | None, _file_flag("traffic", "A capture (CSV, pcap) or RAN log. May repeat.")
]
Mobility = Annotated[
    list[Path] | None, _file_flag("mobility", "A drive test, GPX, SUMO or ns-2 file. May repeat.")
]
Channels = Annotated[Path | None, _file_flag("channels", "NumPy, MATLAB, HDF5, netCDF or CSV.")]
ChannelVariable = Annotated[str | None, _file_flag("channel-variable", "The matrix's name.")]
AntennaAxis = Annotated[int | None, _file_flag("antenna-axis", "The antennas' axis, from 0.")]
Axes = Annotated[str | None, _file_flag("axes", "Each axis, as in user,antenna,subcarrier.")]
Columns = Annotated[
    list[str] | None,
    _file_flag("column", "NAME=HEADER, as in speed=v, or speed=v:m/s. May repeat."),
]
PathLoss = Annotated[str | None, _file_flag("path-loss", "remove, keep or auto.")]
DownlinkSource = Annotated[str | None, _file_flag("downlink-source", "The network's address.")]
SpeedUnit = Annotated[str | None, _file_flag("speed-unit", "km/h, m/s or mph.")]
TraceSeconds = Annotated[float | None, _file_flag("trace-seconds", "Trace time that a run spans.")]
TraceOffset = Annotated[
    float | None, _file_flag("trace-offset", "Seconds between a trace's users.")
]

# The scenario key that each parameter of a command overrides.
_SCENARIO_KEYS = {
    "policy": "policy.name",
    "phy": "channel.phy",
    "uses": "uses",
    "seconds": "seconds",
    "seed": "seed",
    "load": "traffic.load",
    "traffic": "traces.traffic",
    "mobility": "traces.mobility",
    "channels": "channel.file",
    "channel_variable": "channel.variable",
    "antenna_axis": "channel.antenna_axis",
    "path_loss": "channel.path_loss",
    "downlink_source": "traces.downlink_source",
    "speed_unit": "traces.speed_unit",
    "trace_seconds": "traces.seconds",
    "trace_offset": "traces.offset_s",
}


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Read each KEY=VALUE. A value is TOML, or else a bare word."""
    parsed = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals:
            raise SimError(f"--set is {setting!r}; it must be KEY=VALUE")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key.strip()] = text
    return parsed


def parse_columns(columns: list[str] | None) -> dict[str, str]:
    parsed = {}
    for column in columns or []:
        name, _, header = column.partition("=")
        if not (name and header):
            raise SimError(f"--column is {column!r}; it must be NAME=HEADER, as in speed=v")
        parsed[name.strip().lower()] = header
    return parsed


def section_of(key: str) -> str | None:
    """Return the scenario's table that has this key, of those that a policy's label may set."""
    return next((name for name, table in LABEL_SECTIONS.items() if key in table.model_fields), None)


def split_label(label: str) -> tuple[str, list[str]]:
    """Part NAME:KEY=VALUE:... into the policy and its settings. NAME may be FILE.py:NAME."""
    name, *settings = label.split(":")
    is_source = name.endswith(".py") or _is_module(name)
    if settings and is_source and settings[0].isidentifier() and not section_of(settings[0]):
        name = f"{name}:{settings.pop(0)}"
    return name, settings


def _is_module(name: str) -> bool:
    top = name.partition(".")[0]
    return Path(f"{name}.py").is_file() or (top.isidentifier() and bool(find_spec(top)))


def scenario_overrides(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a command's parameters into dotted scenario keys."""
    given = {name: value for name, value in parameters.items() if value not in (None, [])}
    overrides = {key: given[name] for name, key in _SCENARIO_KEYS.items() if name in given}
    if split_label(given.get("policy", ""))[1]:
        raise SimError(
            "only compare takes NAME:KEY=VALUE; here, add --set cell.KEY=VALUE or policy.KEY=VALUE"
        )
    if "axes" in given:
        overrides["channel.axes"] = given["axes"].split(",")
    for name, header in parse_columns(given.get("columns")).items():
        overrides[f"traces.columns.{name}"] = header
    if "antennas" in given:
        overrides |= dict.fromkeys(("cell.antennas", "channel.antennas"), given["antennas"])
    return overrides | parse_settings(given.get("settings"))


def set_fields(request: pb.ScheduleRequest, values: Mapping[str, object]) -> None:
    """Set a request's fields by dotted keys. None leaves a field as it is."""
    for dotted_key, value in values.items():
        if value is None:
            continue
        if dotted_key in ("cell.power_split", "policy.weighting"):
            value = enum_label(dotted_key.partition(".")[2].upper() + "_", value)
        *parents, last = dotted_key.split(".")
        fields = {last: value}
        for key in reversed(parents):
            fields = {key: fields}
        try:
            json_format.ParseDict(fields, request)
        except json_format.ParseError as error:
            raise SimError(f"{dotted_key}: {' '.join(str(error).split())}") from None
