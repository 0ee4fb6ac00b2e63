"""A run in slots, in words and numbers."""

from dca_sim.report.document import Document, Table, figure
from dca_sim.report.run_tables import latency_headline
from dca_sim.slot_cell.results import QosResult, SlotRunResult

_HEADERS = ("User", "km/h", "SNR, dB", "Mbit/s", "Mean delay", "Packet mean", "Packet p99", "BLER")
_CAPTION = (
    "Delays are in ms. Mean delay is backlog over arrival rate, and a full buffer's bits wait only "
    "from when they are first sent. BLER is that of first transmissions."
)


def _share(value: float | None) -> str:
    return "–" if value is None else f"{value:.1%}"


def _qos_headlines(qos: QosResult) -> list[tuple[str, str, str]]:
    """Only those that the scenario's traffic gives a meaning."""
    headlines = [
        (f"Slice {name}", _share(share), "of the PRBs") for name, share in qos.slice_shares.items()
    ]
    if qos.within_budget is not None:
        headlines.append(
            ("Within budget", f"{qos.within_budget:.2%}", "of the packets that have one")
        )
    if qos.least_guarantee_met is not None:
        headlines.append(("Guarantees", _share(qos.least_guarantee_met), "met, at the least"))
    if qos.download_fair_mbps is not None and any(
        flow.traffic != "full-buffer" for flow in qos.flows
    ):
        headlines.append(("Downloads' fair rate", figure(qos.download_fair_mbps), "Mbit/s"))
    if qos.mean_file_ms is not None:
        fifth = f"Mbit/s; the 5th percentile is {figure(qos.fifth_percentile_file_mbps)}"
        headlines += [
            ("A file's time", figure(qos.mean_file_ms), "ms"),
            ("A file's rate", figure(qos.mean_file_mbps), fifth),
        ]
    return headlines


def _flow_tables(qos: QosResult) -> list[Table]:
    if not any(flow.flow or flow.delay_budget_ms or flow.guaranteed_mbps for flow in qos.flows):
        return []
    rows = [
        [
            f"{flow.user}.{flow.flow}",
            flow.traffic,
            *map(figure, (flow.throughput_mbps, flow.guaranteed_mbps or None, flow.p50_delay_ms)),
            *map(figure, (flow.p99_delay_ms, flow.delay_budget_ms)),
            _share(flow.within_budget),
        ]
        for flow in qos.flows
    ]
    headers = ("Flow", "Traffic", "Mbit/s", "Guarantee", "Delay p50", "p99", "Budget", "Within it")
    return [Table("Flows", headers, rows, "Delays are in ms, and include the lead.", 2)]


def slot_document(result: SlotRunResult) -> Document:
    rows = [
        [
            str(user.id),
            f"{user.speed_kmh:,.0f}",
            f"{user.snr_db:.1f}",
            *map(figure, (user.throughput_mbps, user.mean_delay_ms)),
            *map(figure, (user.mean_packet_delay_ms, user.p99_packet_delay_ms)),
            _share(user.bler),
        ]
        for user in result.users
    ]
    return Document(
        title=f"{result.scenario} under {result.policy}",
        subtitle=(
            f"{len(result.users)} users, {result.antennas} antennas, seed {result.seed}: "
            f"{result.slots:,} slots in {result.seconds:g} s, with {result.grants:,} grants."
        ),
        headlines=[
            ("Throughput", figure(result.throughput_mbps), "Mbit/s"),
            ("Fair rate", figure(result.fair_mbps), "Mbit/s: N times the geometric mean"),
            ("5th-percentile user", figure(result.fifth_percentile_mbps), "Mbit/s"),
            ("Mean delay", figure(result.mean_delay_ms), "ms"),
            ("BLER", _share(result.bler), "of first transmissions"),
            ("Layers", figure(result.mean_layers), "on a granted block"),
            ("Blocks granted", _share(result.prb_utilization), "of the downlink's"),
            *_qos_headlines(result.qos),
            latency_headline(result.latency_us),
        ],
        notes=result.assumptions,
        warnings=result.warnings,
        sections=[Table("Users", _HEADERS, rows, _CAPTION), *_flow_tables(result.qos)],
    )
