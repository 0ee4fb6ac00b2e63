"""A comparison as tables, plots and CSV rows."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from dca_sim.experiments.comparison import Plan, Row
from dca_sim.experiments.measures import SPEED_BANDS
from dca_sim.experiments.trials import Estimate, Estimates, mean_of
from dca_sim.report.document import Document, Plot, Table, figure
from dca_sim.report.plots import COLOURS, label_log_axis, plot

_SHARES = ("pilot_overhead", "delivered_share", "bler", "within_budget", "least_guarantee_met")
_WITH_INTERVAL = ("equal_load_capacity", "sum_capacity", "mean_delay", "fair_mbps", "mean_delay_ms")
_GROWING = "Where much under 100% is delivered, delay grows with the run."

_QOS_COLUMNS = {
    "download_fair_mbps": "Downloads' fair Mbit/s",
    "within_budget": "Within budget",
    "least_guarantee_met": "Least of a guarantee",
    "mean_file_ms": "Mean file ms",
    "fifth_percentile_file_mbps": "5th percentile of files' Mbit/s",
}


class _Terms(NamedTuple):
    """What frames or slots call their figures. The first of each kind of column is plotted."""

    capacity_columns: dict[tuple[str, str], str]
    delay_columns: dict[str, str]
    capacity_caption: str
    bars_caption: str
    rate_unit: str
    time_unit: str


_IN_FRAMES = _Terms(
    {
        ("capacity", "equal_load_capacity"): "Equal-load capacity",
        ("capacity", "pilot_overhead"): "Its pilot overhead",
        ("sum-capacity", "sum_capacity"): "Sum capacity",
        ("sum-capacity", "jain_index"): "Its Jain's index",
    },
    {
        "mean_delay": "Mean delay",
        "worst_user_delay": "Worst user",
        "best_user_delay": "Best user",
        "delivered_share": "Delivered",
        "jain_index": "Jain",
        "pilot_overhead": "Pilots",
        "decisions_per_s": "Decisions/s",
    },
    "Equal-load capacity is N times the worst user's rate; sum capacity may starve users.",
    "The most that the cell carries when every user is offered the same load.",
    "bits per channel use",
    "channel uses",
)
_IN_SLOTS = _Terms(
    {
        ("capacity", "fair_mbps"): "Fair rate",
        ("capacity", "throughput_mbps"): "Throughput",
        ("capacity", "fifth_percentile_mbps"): "5th percentile",
        ("capacity", "lowest_user_mbps"): "Lowest user",
        ("capacity", "bler"): "BLER",
        ("capacity", "mean_layers"): "Layers",
    },
    {
        "mean_delay_ms": "Mean delay",
        "mean_packet_delay_ms": "Packet delay",
        "throughput_mbps": "Mbit/s",
        "delivered_share": "Delivered",
        "bler": "BLER",
        "mean_layers": "Layers",
    },
    "Buffers are full. The fair rate is N times the users' geometric mean.",
    "N times the geometric mean of the users' rates, with full buffers.",
    "Mbit/s",
    "ms",
)


def _terms_of(plan: Plan) -> _Terms:
    return _IN_SLOTS if plan.inputs.scenario.carrier else _IN_FRAMES


def _cell(figures: Estimates, name: str) -> str:
    if (found := figures[name]) is None:
        return "–"
    if name in _SHARES:
        return f"{found.mean:.1%}"
    return _interval(found, 4) if name in _WITH_INTERVAL else figure(found.mean)


def _interval(found: Estimate, digits: int) -> str:
    if found.ci95 is None:
        return figure(found.mean)
    return f"{figure(found.mean, digits)} ± {figure(found.ci95, 2)}"


def _load(row: Row) -> str:
    if row.load_share:
        return f"{row.load_share:.0%}"
    return "–" if row.load is None else f"{row.load:g}"


def _qos_table(rows: Sequence[Row]) -> Table:
    names = [name for name in _QOS_COLUMNS if any(row.figures[name] for row in rows)]
    cells = [[row.policy, *(_cell(row.figures, name) for name in names)] for row in rows]
    headers = ["Policy", *(_QOS_COLUMNS[name] for name in names)]
    return Table("Flows", headers, cells, "With the scenario's own traffic.")


def comparison_document(plan: Plan, rows: Sequence[Row], by_groups: dict[int, float]) -> Document:
    scenario, terms = plan.inputs.scenario, _terms_of(plan)
    found = {(row.policy, row.measure): row.figures for row in rows}
    tables: list[Table | Plot] = []
    if columns := {
        key: name for key, name in terms.capacity_columns.items() if key[0] in plan.measures
    }:
        cells = [
            [label, *(_cell(found[label, measure], name) for measure, name in columns)]
            for label in plan.policies
        ]
        caption = f"In {terms.rate_unit}. {terms.capacity_caption}"
        tables.append(Table("Capacity", ["Policy", *columns.values()], cells, caption))
    if cells := [
        [row.policy, _load(row), *(_cell(row.figures, name) for name in terms.delay_columns)]
        for row in rows
        if row.measure == "delay"
    ]:
        headers = ["Policy", "Load", *terms.delay_columns.values()]
        tables.append(
            Table("Delay against load", headers, cells, f"In {terms.time_unit}. {_GROWING}")
        )
    if of_flows := [row for row in rows if row.measure == "qos"]:
        tables.append(_qos_table(of_flows))
    if cells := [
        [row.policy, *(_cell(row.figures, name) for name in row.figures)]
        for row in rows
        if row.measure == "prediction"
    ]:
        headers = [
            "Policy",
            "All",
            *(name.replace("_", " ").replace("kmh", "km/h") for name in SPEED_BANDS),
        ]
        tables.append(
            Table("Delivered over predicted rate", headers, cells, "In multi-user frames.")
        )
    if cells := [
        [
            row.policy,
            row.measure,
            _load(row),
            _interval(ratio, 3),
            figure(ratio.lowest),
            figure(ratio.highest),
        ]
        for row in rows
        if (ratio := row.over_baseline)
        and row.policy != plan.baseline
        and row.measure != "prediction"
    ]:
        headers = ["Policy", "Measure", "Load", "Mean ratio", "Lowest", "Highest"]
        tables.append(Table(f"Over {plan.baseline}, seed by seed", headers, cells, "", 2))
    if by_groups:
        cells = [["Equal-load capacity", *map(figure, by_groups.values())]]
        tables.append(Table("QQS over its number of groups", ["K", *map(str, by_groups)], cells))
    return Document(
        title=f"Policies compared on {scenario.name}",
        subtitle=(
            f"{scenario.user_count} users, {scenario.cell.antennas} antennas. "
            + (
                f"Means of {plan.seeds} seeds, with 95% intervals."
                if plan.seeds > 1
                else "One seed."
            )
        ),
        notes=plan.inputs.notes,
        warnings=plan.inputs.warnings,
        sections=tables,
    )


def comparison_csv(rows: Sequence[Row]) -> list[Sequence[str | float | None]]:
    return [
        ("policy", "measure", "load", "uses", "figure", "mean", "ci95"),
        *(
            (row.policy, row.measure, row.load, row.uses, name, found.mean, found.ci95)
            for row in rows
            for name, found in [*row.figures.items(), ("over_baseline", row.over_baseline)]
            if found is not None
        ),
    ]


def comparison_plots(plan: Plan, rows: Sequence[Row]) -> list[Plot]:
    plots, terms = [], _terms_of(plan)
    if capacities := [row for row in rows if row.measure == "capacity"]:
        title, height = next(iter(terms.capacity_columns.values())), 1 + 0.35 * len(capacities)
        plots.append(plot(title, terms.bars_caption, lambda a: _bars(a, terms, capacities), height))
    if delays := [row for row in rows if row.measure == "delay"]:
        plots.append(plot("Mean delay", _GROWING, lambda axes: _curves(axes, terms, delays), 3.6))
    return plots


def _error(found: Estimate | None) -> float:
    return (found and found.ci95) or 0.0


def _bars(axes: Axes, terms: _Terms, rows: Sequence[Row]) -> None:
    _, name = next(iter(terms.capacity_columns))
    means = [mean_of(row.figures, name) for row in rows]
    errors = [_error(row.figures[name]) for row in rows]
    bars = axes.barh([row.policy for row in rows], means, xerr=errors, color=COLOURS)
    axes.bar_label(bars, [figure(mean) for mean in means], padding=4)
    axes.invert_yaxis()
    axes.set(xlabel=terms.rate_unit)


def _curves(axes: Axes, terms: _Terms, rows: Sequence[Row]) -> None:
    name = next(iter(terms.delay_columns))
    for label in dict.fromkeys(row.policy for row in rows):
        own = [row for row in rows if row.policy == label]
        means = [mean_of(row.figures, name) for row in own]
        errors = [_error(row.figures[name]) for row in own]
        axes.errorbar([row.load or 0 for row in own], means, errors, marker="o", label=label)
    axes.set(xlabel=f"load on each user, in {terms.rate_unit}", yscale="log")
    axes.set(ylabel=f"mean delay, in {terms.time_unit}")
    label_log_axis(axes.yaxis)
