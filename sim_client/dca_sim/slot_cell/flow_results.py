"""What each flow and each slice got in a run."""

from collections.abc import Sequence

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.scenarios.schema import Scenario
from dca_sim.scenarios.traffic import FlowSettings, TrafficModel
from dca_sim.slot_cell.results import FlowResult, QosResult
from dca_sim.world.figures import fair_rate, ratio
from dca_sim.world.traffic.packets import Packets
from dca_sim.world.traffic.queues import Queues

_PATIENCE_MS = 100.0  # for a flow with no budget: with data as old, it is not keeping up


def _file_figures(packets: Sequence[Packets], now: int, slot_ms: float) -> list[float | None]:
    """Return the files' mean time in ms, and the mean and 5th percentile of their Mbit/s.

    Files that never finish must not improve these. So their ages count in the mean time, and one
    that is older than most finished ones counts with its rate so far.
    """
    finished = [each for each in packets if each.file_rates]
    unfinished = [file for each in packets for file in each.unfinished_files(now)]
    count = sum(each.delivered for each in finished)
    total_slots = sum(each.total_delay for each in finished)
    usual_slots = total_slots / max(count, 1)
    rates = [rate for each in finished for rate in each.file_rates]
    rates += [bits / age for age, bits in unfinished if age > usual_slots]
    if not rates:
        return [None, None, None]
    total_slots += sum(age for age, _ in unfinished)
    mbps = np.array(rates) / slot_ms / 1e3
    return [ratio(total_slots * slot_ms, count), float(mbps.mean()), float(np.percentile(mbps, 5))]


def _guarantee_met(queues: Queues, queue: int, flow: FlowResult, slot_ms: float) -> float:
    """A flow that offers less than its guarantee is owed only that."""
    if queues.is_full_buffer[queue]:
        return flow.throughput_mbps / flow.guaranteed_mbps
    if queues.packets[queue].head_wait(queues.now) * slot_ms < (
        flow.delay_budget_ms or _PATIENCE_MS
    ):
        return 1.0
    offered_mbps = queues.offered_bits[queue] / (queues.present_time()[queue] * slot_ms) / 1e3
    return flow.throughput_mbps / min(flow.guaranteed_mbps, float(offered_mbps))


def _flow_result(
    queues: Queues, queue: int, flow: FlowSettings, model: TrafficModel, slot_ms: float
) -> FlowResult:
    packets, has_packets = queues.packets[queue], not queues.is_full_buffer[queue]
    delays = [packets.mean_delay(), *map(packets.delay_at, (50, 95, 99))]
    mean, p50, p95, p99 = (each and each * slot_ms if has_packets else None for each in delays)
    _, file_mbps, fifth_mbps = _file_figures([packets], queues.now, slot_ms)
    owner, present_ms = queues.owners[queue], queues.present_time()[queue] * slot_ms
    return FlowResult(
        user=int(owner) + 1,
        flow=queue - int(np.searchsorted(queues.owners, owner)),
        traffic=model.kind,
        throughput_mbps=float(queues.delivered_bits[queue] / present_ms / 1e3),
        guaranteed_mbps=flow.guaranteed_mbps,
        delay_budget_ms=flow.budget_ms,
        packets=packets.delivered * has_packets,
        mean_delay_ms=mean,
        p50_delay_ms=p50,
        p95_delay_ms=p95,
        p99_delay_ms=p99,
        within_budget=ratio(*packets.in_time(queues.now))
        if flow.budget_ms and has_packets
        else None,
        mean_file_mbps=file_mbps,
        fifth_percentile_file_mbps=fifth_mbps,
    )


def qos_result(
    scenario: Scenario, queues: Queues, power_prbs: Floats, offered_prbs: int
) -> QosResult:
    """`power_prbs` has each user's PRBs, a shared one counted by its part of the power."""
    slot_ms, groups = 1e3 / scenario.uses_per_s, queues.population.groups
    flows = [
        _flow_result(queues, queue, flow, model, slot_ms)
        for queue, (flow, model) in enumerate(zip(queues.flows, queues.models, strict=True))
    ]
    timed = [
        queues.packets[n].in_time(queues.now)
        for n, f in enumerate(flows)
        if f.within_budget is not None
    ]
    file_ms, file_mbps, fifth_mbps = _file_figures(queues.packets, queues.now, slot_ms)
    full = [flow for flow in flows if flow.traffic == "full-buffer"]
    met = [
        _guarantee_met(queues, n, flow, slot_ms)
        for n, flow in enumerate(flows)
        if flow.guaranteed_mbps
    ]
    downloads = [flow.throughput_mbps for flow in full if not flow.guaranteed_mbps]
    shares = {
        str(each.id): float(power_prbs @ [group.slice == each.id for group in groups])
        / max(offered_prbs, 1)
        for each in scenario.slices
    }
    return QosResult(
        download_fair_mbps=fair_rate(downloads) if downloads else None,
        within_budget=ratio(*np.sum(timed, axis=0)) if timed else None,
        least_guarantee_met=min(met, default=None),
        mean_file_ms=file_ms,
        mean_file_mbps=file_mbps,
        fifth_percentile_file_mbps=fifth_mbps,
        slice_shares=shares,
        flows=flows,
    )
