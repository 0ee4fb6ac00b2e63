"""Scenarios: the bundled cells, and users' TOML files."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dca_sim.client._errors import SimError
from dca_sim.scenarios.schema import Scenario
from dca_sim.traces.tables.text import FileError, read_text

BUNDLED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
_PATH_KEYS = (("channel", "file"), ("traces", "traffic"), ("traces", "mobility"))

# Two ways to say the same. An override takes the place of either.
_RIVALS = {
    "carrier.bandwidth_mhz": "prbs",
    "carrier.prbs": "bandwidth_mhz",
    "carrier.scs_khz": "numerology",
    "carrier.numerology": "scs_khz",
}


def read_scenario(name: str, overrides: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """Read a bundled scenario or a file. `overrides` has dotted keys, such as `cell.antennas`."""
    path = BUNDLED.get(name, Path(name))
    if not path.exists():
        raise SimError(f"{name!r} is no file, nor a bundled scenario: {', '.join(BUNDLED)}")
    text, notes = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(path, f"this is not valid TOML: {error}") from None
    if isinstance(policy := document.get("policy"), dict) and ":" in str(policy.get("name")):
        raise FileError(path, "a scenario runs no code; name your own scheduler with --policy")
    document.setdefault("name", path.stem)
    _anchor_paths(document, path.parent)
    for key, value in overrides.items():
        _override(document, key, value)
    return scenario_of(document, name), notes


def scenario_of(document: Mapping[str, Any], source: str) -> Scenario:
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        faults = [_fault(fault["loc"], fault["msg"], fault["input"]) for fault in error.errors()]
        raise SimError(f"{source}: {'; '.join(faults[:3])}") from None


def changed(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    document = scenario.model_dump(exclude_unset=True)
    for key, value in overrides.items():
        _override(document, key, value)
    return scenario_of(document, scenario.name)


def _fault(location: tuple[int | str, ...], message: str, value: object) -> str:
    key = ".".join(map(str, location)) or "the scenario"
    if message.startswith("Extra inputs"):
        sections = {name: field.annotation for name, field in Scenario.model_fields.items()}
        homes = [
            name for name, kind in sections.items() if key in getattr(kind, "model_fields", ())
        ]
        return f"{key} is not a known key" + (f"; try {homes[0]}.{key}" if homes else "")
    shown = "" if isinstance(value, dict) else f" is {str(value)[:60]!r}"
    return f"{key}{shown}: {message.removeprefix('Value error, ')}"


def _anchor_paths(document: dict[str, Any], folder: Path) -> None:
    """A scenario's files are found from its own folder, wherever it is run from."""

    def anchored(value: object) -> object:
        return folder / value if isinstance(value, str) else value

    for section_name, key in _PATH_KEYS:
        if isinstance(section := document.get(section_name), dict) and key in section:
            value = section[key]
            section[key] = [*map(anchored, value)] if isinstance(value, list) else anchored(value)


def _override(document: dict[str, Any], dotted_key: str, value: object) -> None:
    *parents, last = dotted_key.split(".")
    section: Any = document
    try:
        for key in parents:
            section = (
                section[int(key)] if isinstance(section, list) else section.setdefault(key, {})
            )
        section[last] = value
        if rival := _RIVALS.get(dotted_key):
            section.pop(rival, None)
    except (AttributeError, IndexError, TypeError, ValueError):
        raise SimError(f"the scenario has no place for {dotted_key}") from None


def with_user_count(scenario: Scenario, count: int) -> Scenario:
    """Thin out or repeat the scenario's users evenly, so that their mix stays."""
    users = [group.member(n) for group in scenario.users for n in range(group.size)]
    chosen = [users[(2 * n + 1) * len(users) // (2 * count)] for n in range(count)]
    return scenario.model_copy(update={"users": chosen})
