"""`dca-sim load`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.load_streams import load_streams
from dca_sim.cli.options import flag, number
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError
from dca_sim.client._transport import SlotShape
from dca_sim.client._units import carrier_warnings
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.recordings import recorded_requests
from dca_sim.probes.load.runner import SEARCH_RUNS, LoadRun, LoadTest, holds, search_rate
from dca_sim.probes.load.tally import LoadResult
from dca_sim.probes.load.workload import cell_template, synthetic_requests, workload_of
from dca_sim.report.files import check_writable
from dca_sim.report.load import load_document, load_plots
from dca_sim.report.terminal import progress, say, warn
from dca_sim.world.schedulers import listed_name

_FRAME_RATE, _FRAME_DEADLINE_US = 500, 2000.0


def load(
    server: Endpoint | None,
    context: typer.Context,
    rate: Annotated[
        float, number("rate", "Requests a second, in all. For slots, each slot's.", 0.01, 1e7)
    ] = _FRAME_RATE,
    duration: Annotated[float, number("duration", "Seconds to send for.", 0.01, 86_400)] = 10,
    rpc: Annotated[Literal["stream", "unary", "batch"], flag("rpc", "The call.")] = "stream",
    policy: options.PolicyName = None,
    users: Annotated[int, number("users", "Users in each cell.", 1, 4096)] = 64,
    antennas: Annotated[int, number("antennas", "Antennas of each cell.", 1, 1024)] = 32,
    cells: Annotated[int, number("cells", "Cells, which take turns.", 1, 100_000)] = 1,
    connections: Annotated[
        int | None, number("connections", "Default: one for each cell, up to 8.", 1, 1024)
    ] = None,
    batch_size: Annotated[
        int | None, number("batch-size", "Default: every cell, up to 1,024.", 1, 1024)
    ] = None,
    recording: Annotated[Path | None, flag("recording", "Send this recording's requests.")] = None,
    estimates: Annotated[bool, flag("estimates", "Send old estimates, with their ages.")] = False,
    slots: Annotated[bool, flag("slots", "Send NR slots, each due within its slot.")] = False,
    numerology: Annotated[
        int | None, number("numerology", "Of the slots, and implies them. Default: 1.", 0, 3)
    ] = None,
    cell_streams: Annotated[
        bool, flag("cell-streams", "Run each cell on CellService, at its slots' pace.")
    ] = False,
    scenario: Annotated[
        str | None, flag("scenario", "Of the cell streams, and implies them. Default: nr.")
    ] = None,
    lead_slots: Annotated[
        int | None, number("lead-slots", "A stream's deadline. Default: the scenario's.", 1, 10**6)
    ] = None,
    find_cells: Annotated[
        bool, flag("find-cells", "Seek the most cell streams that keep in time.")
    ] = False,
    closed_loop: Annotated[bool, flag("closed-loop", "Send on each answer, at no rate.")] = False,
    find_rate: Annotated[
        bool, flag("find-rate", f"Seek the highest rate that holds, in {SEARCH_RUNS} runs.")
    ] = False,
    deadline_us: Annotated[
        float | None,
        number("deadline-us", "A later answer is a miss. Default: 2000, or a slot.", 1, 1e9),
    ] = None,
    percentile: Annotated[float, number("percentile", "Must be in time.", 1, 100)] = 99,
    fail_over_us: Annotated[
        float | None, number("fail-over-us", "Exit 3 unless this deadline holds.", 1, 1e9)
    ] = None,
    timeout: Annotated[float, number("timeout", "Seconds to wait for an answer.", 0.01, 600)] = 5,
    seed: Annotated[int, flag("seed", "Fixes the requests.", min=0)] = 1,
    settings: options.Settings = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure latency under load, timed from each request's intended send."""
    if closed_loop and (find_rate or find_cells):
        search_flag = "--find-rate" if find_rate else "--find-cells"
        raise SimError(f"{search_flag} needs an open loop; drop --closed-loop")
    if fail_over_us and deadline_us not in (None, fail_over_us):
        raise SimError("--fail-over-us sets the deadline; drop --deadline-us")
    if batch_size and rpc != "batch":
        raise SimError("--batch-size needs --rpc batch")
    if server and server.is_local and rpc != "stream":
        raise SimError("a local socket has only streams; drop --rpc")
    check_writable(report, inputs=[recording])
    if recording and (slots or numerology is not None):
        raise SimError("a recording has its own frames or slots; drop --slots and --numerology")
    given = {name: value for name, value in context.params.items() if _is_set(context, name)}
    if cell_streams or scenario or lead_slots or find_cells:
        run = load_streams(server, context.params, given)
        return _conclude(run, percentile, fail_over_us, as_json, report)
    template = cell_template(antennas, 1 if slots and numerology is None else numerology)
    changes = {"policy.name": policy} | options.parse_settings(settings)
    requests = recorded_requests(recording, say) if recording else []
    for request in [template, *requests]:
        options.set_fields(request, changes)
    warnings = carrier_warnings((requests or [template])[0].cell.carrier_hz)
    with connect(server, say) as endpoint, progress("Loading") as show:
        served = _served_policy(endpoint, template.policy.name)
        if recording:
            subject = f"{len(requests):,} requests of {recording.name}, in a loop"
        else:
            requests = synthetic_requests(template, served, users, cells, seed, estimates)
            subject = f"{served.name}, {cells:,} cell(s) of {users} users and {antennas} antennas"
            subject += ", in slots" * template.HasField("slot")
        workload = workload_of(requests, rpc, batch_size or min(cells, 1024))
        lanes = connections or (1 if rpc == "batch" else min(cells, 8))
        usual_rate, usual_deadline_us = _pace_of(requests)
        rate = rate if "rate" in given else float(usual_rate)
        deadline_us = fail_over_us or deadline_us or usual_deadline_us
        test = LoadTest(endpoint, workload, lanes, duration, deadline_us, timeout)
        search: list[LoadResult] = []
        extra: dict[str, Any] = {}
        if find_rate:
            search = search_rate(
                lambda pace, n: test.run(pace, lambda done: show((n + done) / SEARCH_RUNS)),
                rate,
                percentile,
            )
            result, extra = _outcome(search, percentile)
        else:
            result = test.run(None if closed_loop else rate, show)
    run = LoadRun(replace(result, warnings=warnings + result.warnings), subject, search, extra)
    return _conclude(run, percentile, fail_over_us, as_json, report)


def _is_set(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"


def _conclude(
    run: LoadRun, percentile: float, fail_over_us: float | None, as_json: bool, report: Path | None
) -> None:
    result, subject, search, extra = run
    warn(result.warnings)
    document = load_document(result, subject, search)
    publish(asdict(result) | extra, document, as_json, report, lambda: load_plots(result))
    if fail_over_us and (result.errors or not holds(result, percentile)):
        say(f"Failed: {result.errors:,} errors; {result.deadline_misses:,} missed the deadline.")
        raise typer.Exit(options.CHECK_FAILED)
    if result.errors == result.sent:
        raise SimError("no request got a decision")


def _pace_of(requests: list[pb.ScheduleRequest]) -> tuple[float, float]:
    """Return the rate and the deadline. Each cell asks in every slot, and cannot wait longer."""
    if not all(request.HasField("slot") for request in requests):
        return _FRAME_RATE, _FRAME_DEADLINE_US
    per_s = {
        each.cell_id: 1e3 * 2 ** min(SlotShape.of(each.slot).numerology, 3) for each in requests
    }
    return sum(per_s.values()), 1e6 / max(per_s.values())


def _served_policy(endpoint: Endpoint, name: str) -> pb.PolicyInfo:
    with endpoint.client({}) as client:
        client.wait_until_serving()
        described = client.describe()
        policies = {policy.name: policy for policy in described.policies}
        if (policy := policies.get(listed_name(name) or described.default_policy)) is None:
            asked = pb.ScheduleRequest(cell=pb.Cell(antennas=1), policy=pb.Policy(name=name))
            raise SimError(client.send(asked).error.message.replace("policy.name", "--policy", 1))
    return policy


def _outcome(search: list[LoadResult], percentile: float) -> tuple[LoadResult, dict[str, Any]]:
    """Return the fastest run that held, or else the last, and the search's own JSON keys."""
    held = [run for run in search if holds(run, percentile)]
    best = max(held, key=lambda run: run.target_rate or 0, default=search[-1])
    found = f"{best.target_rate:,.0f} requests a second" if held else "none of those tried"
    say(f"Highest rate with {percentile:g}% in {best.deadline_us:g} µs: {found}.")
    tried = [{"rate": run.target_rate, "holds": holds(run, percentile)} for run in search]
    return best, {"highest_rate": best.target_rate if held else None, "search": tried}
