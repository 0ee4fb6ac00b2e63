"""Whatever the last release offered, or let users store, still works."""

import json

import pytest

from tests.release import baseline, surface
from tests.release.baseline import CONTRACT, FACTS, STORED
from tests.support import ROOT, run, tool


@pytest.mark.parametrize(
    "describe",
    [*surface.QUICK, *(pytest.param(each, marks=pytest.mark.slow) for each in surface.SLOW)],
    ids=lambda describe: describe.__name__,
)
def test_nothing_released_is_lost(describe):
    released = json.loads((FACTS / f"{describe.__name__}.json").read_text())
    assert released
    assert surface.lost(released, baseline.facts_of(describe)) == []


def test_an_addition_passes_but_a_new_demand_does_not():
    released = ["f takes a", "f requires a"]
    assert surface.lost(released, ["f takes a", "f takes b", "f requires "]) == []
    assert surface.lost(released, ["f takes a", "f requires a b"]) == ["f requires a"]
    assert surface.lost(released, ["f requires a"]) == ["f takes a"]
    assert surface.lost(["a goes up to 5"], ["a goes up to 6"]) == []
    assert surface.lost(["a goes up to 5"], ["a goes up to 4"]) == ["a goes up to 5"]


def test_the_contract_only_grows():
    assert run(tool("buf"), "breaking", ROOT / "proto", "--against", CONTRACT) == ""


def within(current, released):
    """Cut `current` down to the keys that the release knew."""
    if isinstance(released, dict) and isinstance(current, dict):
        return {key: within(current[key], released[key]) for key in released if key in current}
    if isinstance(released, list) and isinstance(current, list) and len(current) == len(released):
        return list(map(within, current, released))
    return current


def stored(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parent.name}/{p.name}" for p in paths])


@stored("*/*.toml")
def test_a_stored_scenario_opens_whole(path):
    released = json.loads(path.with_suffix(".json").read_text())
    assert within(baseline.scenario_content(path), released) == released


@stored("*/*.dcarec")
def test_a_stored_recording_opens_whole(path):
    released = [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]
    assert len(released) > 2
    assert baseline.recording_content(path) == released
