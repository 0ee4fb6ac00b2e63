"""`dca-sim run`."""

from dataclasses import asdict

from dca_sim.cell.emulation import Emulation, Observer
from dca_sim.cell.inputs import read_inputs
from dca_sim.cell.schedulers import RemoteScheduler
from dca_sim.cli import options
from dca_sim.cli.connect import connect
from dca_sim.cli.output import publish
from dca_sim.report.files import check_writable
from dca_sim.report.run_tables import run_document
from dca_sim.report.terminal import progress, say
from dca_sim.scenarios import load_scenario


def run(
    scenario: options.ScenarioName,
    policy: options.PolicyName = None,
    uses: options.Uses = None,
    seed: options.Seed = None,
    load: options.Load = None,
    antennas: options.Antennas = None,
    settings: options.Settings = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
    server: options.Server = None,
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
    inputs = read_inputs(load_scenario(scenario, options.scenario_overrides(locals())))
    check_writable(report)
    say(*inputs.notes)
    plan = inputs.scenario
    observers: list[Observer] = []
    if report:
        from dca_sim.report.run_plots import RunSamples  # Matplotlib is slow to import

        samples = RunSamples(plan)
        observers.append(samples.observe)
    cell, policy_fields = plan.cell.contract_fields(), plan.policy.contract_fields()
    with (
        connect(server) as endpoint,
        endpoint.client(cell, policy_fields, plan.name) as client,
        progress("Running") as show,
    ):
        emulation = Emulation(inputs, RemoteScheduler(client, plan.policy.name))
        emulation.run([*observers, lambda _, queues: show(queues.now / plan.uses)])
    result = emulation.result()
    publish(asdict(result), run_document(result), as_json, report, lambda: samples.plots(result))
