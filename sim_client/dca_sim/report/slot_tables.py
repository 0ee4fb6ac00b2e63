"""A run in slots, in words and numbers."""

from dataclasses import replace

from dca_sim.report.document import NOTHING, Document, Plot, Table, figure, share
from dca_sim.report.run_tables import latency_headline
from dca_sim.report.slot_setup import setup_table
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.results import QosResult, SlotRunResult, SlotUserResult

_MOST_ROWS, _BRIEF_ROWS = 16, 5  # in a terminal
_UE_HEADERS = (
    *("UE", "Most often kept out by", "km/h", "SNR dB", "Mbit/s", "Grants", "PRBs", "Rank", "MCS"),
    *("BLER", "SRS", "OLLA dB", "Delay ms", "p99 ms"),
)
_UE_CAPTION = (
    "PRBs is the UE's share of the downlink, paired or not. Rank, MCS and BLER are those of first "
    "transmissions."
)


def _shortened(table: Table, rows: list[list[str]], which: str) -> Table:
    """A terminal gets only the first of `rows`, if the table is long."""
    if len(table.rows) <= _MOST_ROWS:
        return table
    title = f"{table.title}: the {_BRIEF_ROWS} {which}, of {len(table.rows)}"
    caption = "For all of them, add --report FILE or --json."
    brief = replace(table, title=title, rows=rows[:_BRIEF_ROWS], caption=caption)
    return replace(table, brief=brief)


def _tenths(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.1f}"


def _ue_row(user: SlotUserResult) -> list[str]:
    reason = next((f"{name} ({slots:,})" for name, slots in user.reasons.items()), NOTHING)
    return [
        *(str(user.id), reason, f"{user.speed_kmh:,.0f}", _tenths(user.snr_db)),
        *(figure(user.throughput_mbps), f"{user.grants:,}", share(user.prb_share)),
        *(_tenths(user.mean_rank), _tenths(user.mean_mcs), share(user.bler)),
        *(f"{user.soundings:,}", _tenths(user.olla_offset_db)),
        *map(figure, (user.mean_packet_delay_ms, user.p99_packet_delay_ms)),
    ]


def _ue_table(users: list[SlotUserResult]) -> Table:
    slowest = sorted(users, key=lambda user: user.throughput_mbps)
    table = Table("UEs", _UE_HEADERS, [*map(_ue_row, users)], _UE_CAPTION, 2)
    return _shortened(table, [*map(_ue_row, slowest)], "with the lowest rates")


def _reason_tables(users: list[SlotUserResult]) -> list[Table]:
    """Only a page has room for it."""
    reasons = sorted({reason for user in users for reason in user.reasons})
    rows = [[str(ue.id), *(f"{ue.reasons.get(each, 0):,}" for each in reasons)] for ue in users]
    caption = "Downlink slots in which a UE was not served, by the scheduler's own reason."
    table = Table("Why not served", ["UE", *reasons], rows, caption)
    return [replace(table, brief=replace(table, rows=[]))] if reasons else []


def _baseline_table(result: SlotRunResult, baseline: SlotRunResult) -> Table:
    rows = [
        [
            run.policy,
            *map(figure, (run.throughput_mbps, run.fair_mbps, run.fifth_percentile_mbps)),
            *(figure(run.spectral_efficiency), figure(run.mean_layers), share(run.bler)),
        ]
        for run in (result, baseline)
    ]
    headers = ("Policy", "Throughput", "Fair rate", "5th percentile", "bit/s/Hz", "Layers", "BLER")
    return Table("Beside SU-MIMO", headers, rows, "On the same drop. Rates are in Mbit/s.")


def _qos_headlines(qos: QosResult) -> list[tuple[str, str, str]]:
    """Only those that the scenario's traffic gives a meaning."""
    headlines = [
        (f"Slice {name}", share(part), "of the PRBs") for name, part in qos.slice_shares.items()
    ]
    if qos.within_budget is not None:
        headlines.append(
            ("Within budget", f"{qos.within_budget:.2%}", "of the packets that have one")
        )
    if qos.least_guarantee_met is not None:
        headlines.append(("Guarantees", share(qos.least_guarantee_met), "met, at the least"))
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
            share(flow.within_budget),
        ]
        for flow in qos.flows
    ]
    headers = ("Flow", "Traffic", "Mbit/s", "Guarantee", "Delay p50", "p99", "Budget", "Within it")
    table = Table("Flows", headers, rows, "Delays are in ms, and include the lead.", 2)
    timely = [2.0 if flow.within_budget is None else flow.within_budget for flow in qos.flows]
    latest = [rows[n] for n in sorted(range(len(rows)), key=timely.__getitem__)]
    return [_shortened(table, latest, "that are least in time")]


def _headlines(result: SlotRunResult) -> list[tuple[str, str, str]]:
    is_full = result.offered_mbps is None
    offered = "with full buffers" if is_full else f"of {figure(result.offered_mbps)} offered"
    headlines = [
        ("Throughput", figure(result.throughput_mbps), f"Mbit/s, {offered}"),
        ("Spectral efficiency", figure(result.spectral_efficiency), "bit/s/Hz, over all slots"),
        ("Fair rate", figure(result.fair_mbps), "Mbit/s: N times the geometric mean"),
        ("5th-percentile UE", figure(result.fifth_percentile_mbps), "Mbit/s"),
        ("Mean delay", NOTHING if is_full else figure(result.mean_delay_ms), "ms"),
        ("Initial BLER", share(result.bler), ""),
        ("Layers", figure(result.mean_layers), "on a granted PRB"),
        ("PRBs granted", share(result.prb_utilization), "of the downlink's"),
        *_qos_headlines(result.qos),
        latency_headline(result.latency_us),
    ]
    return [headline for headline in headlines if headline[1] != NOTHING]


def slot_document(
    inputs: Inputs, result: SlotRunResult, baseline: SlotRunResult | None, plots: list[Plot]
) -> Document:
    return Document(
        title=f"{result.scenario} under {result.policy}",
        subtitle=(
            f"Seed {result.seed}: {result.slots:,} slots in {result.seconds:g} s, "
            f"with {result.grants:,} grants."
        ),
        headlines=_headlines(result),
        notes=result.assumptions,
        warnings=result.warnings,
        sections=[
            setup_table(inputs, result),
            *([_baseline_table(result, baseline)] if baseline else []),
            *plots,
            _ue_table(result.users),
            *_reason_tables(result.users),
            *_flow_tables(result.qos),
        ],
    )
