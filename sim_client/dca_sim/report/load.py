"""A load test's results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dca_sim.probes.load.tally import LoadResult
from dca_sim.report.document import Document, Plot, Table, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPTION = "In µs. Latency runs from each request's intended send, so it includes the lag."


def load_document(result: LoadResult, subject: str, search: Sequence[LoadResult]) -> Document:
    rows = [
        [label, *map(figure, summary.values())]
        for label, summary in (
            ("Latency", result.latency_us),
            ("Server's compute", result.compute_us),
            ("Generator's lag", result.generator_lag_us),
        )
    ]
    tables: list[Table | Plot] = [Table("Percentiles", ["", *result.latency_us], rows, _CAPTION)]
    if result.errors:
        rows = [[code, f"{count:,}"] for code, count in result.errors_by_code.items()]
        tables.append(Table("Errors", ("Code", "Requests"), rows))
    if search:
        rows = [
            [figure(run.target_rate), _missed(run), figure(run.latency_us["p99"])] for run in search
        ]
        tables.append(Table("Rates tried", ("Requests/s", "Missed", "p99, µs"), rows, "", 0))
    pace = "closed loop" if result.target_rate is None else f"of {figure(result.target_rate)} asked"
    return Document(
        title=f"Load test: {result.rpc}",
        subtitle=f"{subject}, for {result.duration_s:g} s.",
        headlines=[
            ("Sent", f"{result.sent:,}", "requests"),
            ("Achieved rate", figure(result.achieved_rate), f"per second, {pace}"),
            ("Errors", f"{result.errors:,}", "requests"),
            ("Deadline misses", _missed(result), f"at {figure(result.deadline_us)} µs"),
        ],
        notes=result.warnings,
        sections=tables,
    )


def _missed(result: LoadResult) -> str:
    return f"{result.deadline_misses / max(1, result.sent + result.unsent):.2%}"


def load_plots(result: LoadResult) -> list[Plot]:
    from dca_sim.report.plots import label_log_axis, plot  # Matplotlib is slow to import

    def draw(axes: "Axes") -> None:
        curve = result.latency_curve_us
        rarities = [100 / (100 - percentile) for percentile in curve]
        axes.loglog(rarities, list(curve.values()), label="latency")
        axes.axhline(result.deadline_us, color="#d55e00", linestyle="--", label="deadline")
        for axis in (axes.xaxis, axes.yaxis):
            label_log_axis(axis)
        axes.set_xticks([2, 10, 100, 1e3, 1e4], ["50%", "90%", "99%", "99.9%", "99.99%"])
        axes.set(xlabel="percentile", ylabel="µs")

    caption = "The curve goes flat where the run had too few requests to tell."
    return [plot("Latency by percentile", caption, draw)] if result.latency_curve_us else []
