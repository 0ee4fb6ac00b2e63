"""A run's results in words and numbers."""

from dca_sim.frame_cell.results import RunResult
from dca_sim.report.document import Document, Table, figure

_HEADERS = ("User", "Coherence", "Rate", "Mean delay", "Packet mean", "Packet p99")
_CAPTION = (
    "Rates are in bits per channel use, delays in channel uses, backlog in bits. Mean delay is "
    "backlog over arrival rate; packet delays count delivered packets only."
)


def latency_headline(latency_us: dict[str, float]) -> tuple[str, str, str]:
    median, tail = figure(latency_us["p50"]), figure(latency_us["p99"])
    return "Decision latency", median, f"µs median, {tail} p99"


def run_document(result: RunResult) -> Document:
    rows = [
        [
            str(user.id),
            f"{user.coherence:,}",
            *map(figure, (user.rate, user.mean_delay, user.mean_packet_delay)),
            *map(figure, (user.p99_packet_delay, user.mean_head_of_line_delay)),
            f"{user.backlog_bits:,.0f}",
        ]
        for user in result.users
    ]
    offered = figure(result.offered_bits / max(result.uses, 1))
    return Document(
        title=f"{result.scenario} under {result.policy}",
        subtitle=(
            f"{len(result.users)} users, {result.antennas} antennas, seed {result.seed}: "
            f"{result.frames:,} frames in {result.uses:,} channel uses."
        ),
        headlines=[
            ("Sum rate", figure(result.sum_rate), f"bits per use, of {offered} offered"),
            ("Mean delay", figure(result.mean_delay), "channel uses"),
            ("Pilot overhead", f"{result.pilot_overhead:.1%}", "of channel uses"),
            ("Users served at once", figure(result.mean_scheduled_users), "averaged over time"),
            ("Jain's index", figure(result.jain_index), "of the users' rates"),
            latency_headline(result.latency_us),
        ],
        notes=result.assumptions,
        warnings=result.warnings,
        sections=[Table("Users", (*_HEADERS, "Head of line", "Backlog"), rows, _CAPTION)],
    )
