"""`dca-sim run`."""

import signal
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from dca_sim.cli import options
from dca_sim.cli.options import flag, number
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.recordings import check_replaceable, recording_to
from dca_sim.frame_cell.emulation import Emulation, Observer
from dca_sim.report.files import check_writable
from dca_sim.report.run_tables import run_document
from dca_sim.report.terminal import progress, say
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.channels import require_extras
from dca_sim.world.metrics_page import CellPage
from dca_sim.world.pacing import Pace
from dca_sim.world.schedulers import remote_scheduler


def run(
    server: Endpoint | None,
    scenario: options.ScenarioName,
    policy: options.PolicyName = None,
    uses: options.Uses = None,
    seed: options.Seed = None,
    load: options.Load = None,
    antennas: options.Antennas = None,
    settings: options.Settings = None,
    phy: options.Phy = None,
    record: Annotated[Path | None, flag("record", "Save requests and decisions here.")] = None,
    record_limit: Annotated[float, number("record-limit", "Its size in MiB.", 0.001, 1e9)] = 1024,
    forever: Annotated[bool, flag("forever", "Run until Ctrl-C, then print results.")] = False,
    pace: Annotated[
        float | None, number("pace", "At most so many frames a second.", 0.01, 1e9)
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
    observers: list[Observer] = []
    if report:
        from dca_sim.report.run_plots import RunSamples  # Matplotlib is slow to import

        samples = RunSamples(plan)
        observers.append(samples.observe)
    with (
        connect(server, say) as endpoint,
        recording_to(record, record_limit, say) as on_response,
        remote_scheduler(endpoint, plan, on_response) as scheduler,
        progress("Running") as show,
    ):
        emulation = Emulation(inputs, scheduler)
        if metrics_listen:
            page = CellPage(plan.name, scheduler.policy)
            say(f"Cell metrics on {page.serve(metrics_listen)}")
            observers.append(page.observe)
        if pace:
            observers.append(Pace(pace).observe)
        if forever:
            _run_until_interrupted(emulation, observers)
        else:
            emulation.run([*observers, lambda _, queues: show(queues.now / plan.uses)])
    result = emulation.result()
    publish(asdict(result), run_document(result), as_json, report, lambda: samples.plots(result))


def _run_until_interrupted(emulation: Emulation, observers: list[Observer]) -> None:
    """Stop between frames, so that the books balance. A second signal stops at once."""

    def stop(number: int, _frame: object) -> None:
        emulation.ends_at = 0
        signal.signal(number, signal.default_int_handler)

    emulation.ends_at = 2**53
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, stop)
    emulation.run(observers)
