"""What each flow and each slice got in a run."""

from collections.abc import Iterable

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.scenarios.schema import Scenario
from dca_sim.scenarios.traffic import FlowSettings, TrafficModel
from dca_sim.slot_cell.results import FlowResult, QosResult
from dca_sim.world.figures import fair_rate, ratio
from dca_sim.world.traffic.packets import Packets
from dca_sim.world.traffic.queues import Queues


def _mean_and_fifth(packets: Iterable[Packets], slot_ms: float) -> list[float | None]:
    """Of the rates at which files came, from their arrival to their last bit, in Mbit/s."""
    rates = np.array([rate for each in packets for rate in each.file_rates]) / slot_ms / 1e3
    return [float(rates.mean()), float(np.percentile(rates, 5))] if len(rates) else [None, None]


def _flow_result(
    queues: Queues, queue: int, flow: FlowSettings, model: TrafficModel, slot_ms: float
) -> FlowResult:
    packets, has_packets = queues.packets[queue], not queues.is_full_buffer[queue]
    delays = [packets.mean_delay(), *map(packets.delay_at, (50, 95, 99))]
    mean, p50, p95, p99 = (each and each * slot_ms if has_packets else None for each in delays)
    file_mbps, fifth_mbps = _mean_and_fifth([packets], slot_ms)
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
    files = [each for each in queues.packets if each.file_rates]
    file_slots = sum(each.total_delay for each in files)
    file_mbps, fifth_mbps = _mean_and_fifth(files, slot_ms)
    full = [flow for flow in flows if flow.traffic == "full-buffer"]
    met = [flow.throughput_mbps / flow.guaranteed_mbps for flow in full if flow.guaranteed_mbps]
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
        mean_file_ms=ratio(file_slots * slot_ms, sum(each.delivered for each in files)),
        mean_file_mbps=file_mbps,
        fifth_percentile_file_mbps=fifth_mbps,
        slice_shares=shares,
        flows=flows,
    )
