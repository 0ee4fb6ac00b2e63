"""What one run in slots can measure."""

from dataclasses import replace

from dca_sim.experiments.measures import Figures
from dca_sim.scenarios import changed
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.results import SlotRunResult
from dca_sim.world.figures import ratio
from dca_sim.world.schedulers import SlotScheduler

QOS_FIGURES = (
    "download_fair_mbps",
    "within_budget",
    "least_guarantee_met",
    "mean_file_ms",
    "fifth_percentile_file_mbps",
)


def _run(inputs: Inputs, scheduler: SlotScheduler) -> SlotRunResult:
    emulation = SlotEmulation(inputs, scheduler)
    emulation.run()
    return emulation.result()


def capacity(inputs: Inputs, scheduler: SlotScheduler) -> Figures:
    """With every buffer full, whatever the scenario's traffic."""
    own = [n for n, group in enumerate(inputs.scenario.users) if group.traffic]
    keys = ["traffic.kind", *(f"users.{n}.traffic.kind" for n in own)]
    keys += [
        f"users.{n}.flows.{place}.traffic.kind"
        for n, group in enumerate(inputs.scenario.users)
        for place, flow in enumerate(group.flows)
        if flow.traffic
    ]
    scenario = changed(inputs.scenario, dict.fromkeys(keys, "full-buffer"))
    result = _run(replace(inputs, scenario=scenario, traffic=[]), scheduler)
    names = ("fair_mbps", "throughput_mbps", "fifth_percentile_mbps", "bler", "mean_layers")
    lowest = {"lowest_user_mbps": min(user.throughput_mbps for user in result.users)}
    return {name: getattr(result, name) for name in names} | lowest


def delay(inputs: Inputs, scheduler: SlotScheduler) -> Figures:
    """Full buffers have no delay, so Poisson traffic takes their place."""
    if inputs.scenario.traffic.kind == "full-buffer":
        inputs = replace(inputs, scenario=changed(inputs.scenario, {"traffic.kind": "poisson"}))
    result = _run(inputs, scheduler)
    names = ("mean_delay_ms", "mean_packet_delay_ms", "throughput_mbps", "bler", "mean_layers")
    delivered = {"delivered_share": ratio(result.delivered_bits, result.offered_bits)}
    return {name: getattr(result, name) for name in names} | delivered


def qos(inputs: Inputs, scheduler: SlotScheduler) -> Figures:
    """With the scenario's own flows and traffic."""
    result = _run(inputs, scheduler)
    return {name: getattr(result.qos, name) for name in QOS_FIGURES}
