"""A run in slots, in words and numbers."""

from dca_sim.report.document import Document, Table, figure
from dca_sim.report.run_tables import latency_headline
from dca_sim.slot_cell.results import SlotRunResult

_HEADERS = ("User", "km/h", "SNR, dB", "Mbit/s", "Mean delay", "Packet mean", "Packet p99", "BLER")
_CAPTION = (
    "Delays are in ms. Mean delay is backlog over arrival rate, and a full buffer's bits wait only "
    "from when they are first sent. BLER is that of first transmissions."
)


def _share(value: float | None) -> str:
    return "–" if value is None else f"{value:.1%}"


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
            latency_headline(result.latency_us),
        ],
        notes=result.assumptions,
        warnings=result.warnings,
        sections=[Table("Users", _HEADERS, rows, _CAPTION)],
    )
