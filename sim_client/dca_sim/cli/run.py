"""`dca-sim run`."""

import math
import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from dca_sim.cli import options
from dca_sim.cli.metrics_page import CellPage
from dca_sim.cli.options import flag, number
from dca_sim.cli.output import publish
from dca_sim.cli.pacing import Pace
from dca_sim.client._errors import SimError
from dca_sim.connection.connect import connect, needs_of
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.recordings import RunRecorder, check_replaceable, recording_to
from dca_sim.experiments.trials import varied
from dca_sim.frame_cell.emulation import Emulation
from dca_sim.frame_cell.results import RunResult
from dca_sim.report.files import check_writable
from dca_sim.report.run_tables import run_document
from dca_sim.report.slot_tables import slot_document
from dca_sim.report.terminal import progress, say
from dca_sim.scenarios.inputs import Inputs, on_a_stream, read_inputs
from dca_sim.scenarios.schema import Scenario
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.results import SlotRunResult
from dca_sim.world.channels import require_extras
from dca_sim.world.own_scheduler import OwnScheduler
from dca_sim.world.schedulers import LibraryScheduler, remote_scheduler
from dca_sim.world.traffic.queues import Queues

_BASELINE = "su-mimo"  # that a report of slots shows beside the policy
_Observer = Callable[[Any, Queues], None]  # of frames or of slots


def run(
    server: Endpoint | None,
    scenario: options.ScenarioName,
    policy: options.PolicyName = None,
    uses: options.Uses = None,
    seconds: options.Seconds = None,
    seed: options.Seed = None,
    load: options.Load = None,
    antennas: options.Antennas = None,
    settings: options.Settings = None,
    phy: options.Phy = None,
    record: Annotated[Path | None, flag("record", "Save requests and decisions here.")] = None,
    record_limit: Annotated[float, number("record-limit", "Its size in MiB.", 0.001, 1e9)] = 1024,
    forever: Annotated[bool, flag("forever", "Run until Ctrl-C, then print results.")] = False,
    pace: Annotated[
        float | None, number("pace", "At most so many frames or slots a second.", 0.01, 1e9)
    ] = None,
    metrics_listen: Annotated[
        str | None, flag("metrics-listen", "HOST:PORT for the cell's own Prometheus page.")
    ] = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
    traffic: options.Traffic = None,
    mobility: options.Mobility = None,
    channels: options.Channels = None,
    channel_variable: options.ChannelVariable = None,
    antenna_axis: options.AntennaAxis = None,
    axes: options.Axes = None,
    columns: options.Columns = None,
    path_loss: options.PathLoss = None,
    downlink_source: options.DownlinkSource = None,
    speed_unit: options.SpeedUnit = None,
    trace_seconds: options.TraceSeconds = None,
    trace_offset: options.TraceOffset = None,
) -> None:
    """Run an emulated cell against the service."""
    inputs = read_inputs(scenario, options.scenario_overrides(locals()))
    check_writable(report, record, inputs=[Path(scenario), *inputs.files()])
    check_replaceable(record)
    say(*inputs.notes)
    plan = inputs.scenario
    require_extras(plan.channel)  # a missing extra should fail before a server starts
    if forever and plan.channel.model == "sionna":
        raise SimError("Sionna's tracks are made ahead, so it cannot run with --forever")
    observers: list[_Observer] = []
    if report:
        from dca_sim.report.run_plots import RunSamples  # Matplotlib is slow to import
        from dca_sim.report.slot_plots import SlotSamples

        samples: Any = SlotSamples() if plan.carrier else RunSamples(plan)
        observers.append(samples.observe)
    with ExitStack() as stack:
        recorder = stack.enter_context(recording_to(record, record_limit, say))
        scheduler = _scheduler_for(plan, server, forever, recorder, stack)
        show = stack.enter_context(progress("Running"))
        emulation = (SlotEmulation if plan.carrier else Emulation)(inputs, scheduler)
        if metrics_listen:
            page = CellPage(
                plan.name, scheduler.policy, plan.carrier.slot_s if plan.carrier else None
            )
            say(f"Cell metrics on {page.serve(metrics_listen)}")
            observers.append(page.observe)
        if pace:
            observers.append(Pace(pace).observe)
        if forever:
            _run_until_interrupted(emulation, observers)
        else:
            emulation.run([*observers, lambda _, queues: show(queues.now / plan.uses)])
        result, baseline = emulation.result(), None
        if report and plan.carrier and not forever and result.policy != _BASELINE:
            baseline = _baseline_for(inputs, show)
    if isinstance(result, RunResult):
        return publish(
            asdict(result), run_document(result), as_json, report, lambda: samples.plots(result)
        )
    plots = samples.plots(result, baseline) if report else []
    return publish(asdict(result), slot_document(inputs, result, baseline, plots), as_json, report)


def _scheduler_for(
    plan: Scenario,
    server: Endpoint | None,
    forever: bool,
    recorder: RunRecorder | None,
    stack: ExitStack,
) -> Any:
    if plan.policy.is_own:
        if server is not None:
            raise SimError(f"{plan.policy.name} runs in this process, so it takes no --server")
        return OwnScheduler(plan.policy.name, recorder.slot if recorder else None)
    endpoint = stack.enter_context(connect(server, say, _needs_of(plan, forever)))
    listeners = (recorder.frame, recorder.slot) if recorder else ()
    return stack.enter_context(remote_scheduler(endpoint, plan, *listeners))


def _baseline_for(inputs: Inputs, show: Callable[[float], None]) -> SlotRunResult:
    """Run the same drop and traffic under SU-MIMO, in this process, so that no server counts it."""
    inputs = on_a_stream(inputs) if inputs.scenario.is_cell_stream else inputs
    inputs = varied(inputs, {"policy": {"name": _BASELINE}})
    plan = inputs.scenario
    emulation = SlotEmulation(inputs, LibraryScheduler(plan))
    emulation.run([lambda _, queues: show(queues.now / plan.uses)])
    return emulation.result()


def _needs_of(plan: Scenario, forever: bool) -> list[str]:
    if plan.is_cell_stream:
        return ["cells"]
    is_aged = plan.channel.model != "block" and plan.channel.send_estimates
    frames = math.inf if forever or plan.carrier else plan.uses
    return needs_of(plan.policy.name, bool(plan.carrier), is_aged, plan.user_count, frames)


def _run_until_interrupted(
    emulation: Emulation | SlotEmulation, observers: list[_Observer]
) -> None:
    """Stop between frames, so that the books balance. A second signal stops at once."""

    def stop(number: int, _frame: object) -> None:
        # Slots go on a little, so that the scheduler is asked for its reasons.
        emulation.ends_at = (
            emulation.station.decided_until + 2 if isinstance(emulation, SlotEmulation) else 0
        )
        signal.signal(number, signal.default_int_handler)

    emulation.ends_at = 2**53
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, stop)
    emulation.run(observers)
