"""`dca-sim load --cell-streams`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import ScheduleRequest
from dca_sim.cli import options
from dca_sim.client._errors import SimError
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes.load.runner import SEARCH_RUNS, LoadRun, LoadTest, holds, search_rate
from dca_sim.probes.load.tally import LoadResult
from dca_sim.probes.load.tape import Tape, emulated_reports, recorded_reports
from dca_sim.report.terminal import progress, say
from dca_sim.scenarios import with_user_count
from dca_sim.scenarios.inputs import read_inputs

_TAPE_SLOTS, _USUAL_LEAD_SLOTS, _MOST_STREAMS = 400, 5, 1024
_NOT_FOR_STREAMS = ("rate", "rpc", "connections", "estimates", "slots", "numerology", "find_rate")
_NOT_FOR_RECORDINGS = ("scenario", "users", "antennas", "seed")


def load_streams(
    server: Endpoint | None, flags: Mapping[str, Any], given: Mapping[str, Any]
) -> LoadRun:
    """`flags` has all of the command's parameters, and `given` those that the user set."""
    recording, cells = flags["recording"], flags["cells"]
    unsuited = (*_NOT_FOR_STREAMS, *(_NOT_FOR_RECORDINGS if recording else ()))
    if wrong := [name.replace("_", "-") for name in unsuited if name in given]:
        kind = "a recorded cell stream" if recording else "cell streams"
        raise SimError(f"--{wrong[0]} does not go with {kind}")
    if cells > _MOST_STREAMS:
        raise SimError(f"--cells is {cells}; one generator drives {_MOST_STREAMS} streams at most")
    changes = options.scenario_overrides({**given, "settings": [*given.get("settings", ())]})
    name = Path(recording).name if recording else flags["scenario"] or "nr"
    with connect(server, say, ["cells"], is_local=True) as endpoint, progress("Loading") as show:
        if recording:
            tape = _recorded_tape(Path(recording), changes, flags["lead_slots"])
        else:
            tape = _scenario_tape(name, changes, given.get("users"), flags["lead_slots"])
        cell_rate, lead_us = round(1 / tape.slot_s), 1e6 * tape.lead_slots * tape.slot_s
        deadline_us = flags["fail_over_us"] or flags["deadline_us"] or lead_us
        test = LoadTest(endpoint, tape, cells, flags["duration"], deadline_us, flags["timeout"])
        if flags["find_cells"]:
            result, search, extra = _find_cells(test, cell_rate, flags["percentile"], show)
        else:
            result = test.run(None if flags["closed_loop"] else cells * cell_rate, show)
            search, extra = [], {}
    cells = round((result.target_rate or 0) / cell_rate) or cells
    subject = f"{cells} stream(s) of {name}, with {len(tape.opening.ues)} UEs each"
    return LoadRun(result, subject, search, {"cells": cells} | extra)


def _scenario_tape(
    name: str, changes: Mapping[str, Any], ues: int | None, lead: int | None
) -> Tape:
    inputs = read_inputs(name, {"uses": _TAPE_SLOTS, **changes})
    if not (inputs.scenario.is_cell_stream and (carrier := inputs.scenario.carrier)):
        raise SimError(f"the scenario {name} does not run on a cell stream, as nr does")
    if ues is not None:
        inputs = replace(inputs, scenario=with_user_count(inputs.scenario, ues))
    return Tape.of(emulated_reports(inputs), lead or max(carrier.lead_slots, 1))


def _recorded_tape(path: Path, changes: Mapping[str, Any], lead_slots: int | None) -> Tape:
    reports = recorded_reports(path)
    if others := [key for key in changes if key[:7] != "policy."]:
        raise SimError(f"in a recorded cell stream only the policy can be set, and not {others[0]}")
    config: pb.CellConfig = reports[0].config
    options.set_fields(request := ScheduleRequest(policy=config.policy), changes)
    config.policy.CopyFrom(request.policy)
    return Tape.of(reports, lead_slots or _USUAL_LEAD_SLOTS)


def _find_cells(
    test: LoadTest, cell_rate: float, percentile: float, show: Callable[[float], None]
) -> tuple[LoadResult, list[LoadResult], dict[str, Any]]:
    """Return the largest run that held, or else the last; all runs; and the search's JSON keys."""

    def run(rate: float, number: int) -> LoadResult:
        streams = replace(test, connections=round(rate / cell_rate))
        return streams.run(rate, lambda done: show((number + done) / SEARCH_RUNS))

    search = search_rate(run, test.connections * cell_rate, percentile, cell_rate)
    by_cells = {round((each.target_rate or 0) / cell_rate): each for each in search}
    tried = [{"cells": cells, "holds": holds(each, percentile)} for cells, each in by_cells.items()]
    most = max((each["cells"] for each in tried if each["holds"]), default=0)
    say(f"Most cells with {percentile:g}% of their slots in {test.deadline_us:g} µs: {most}.")
    return by_cells.get(most, search[-1]), search, {"most_cells": most, "search": tried}
