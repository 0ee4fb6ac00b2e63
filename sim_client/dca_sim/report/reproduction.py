"""The paper's claims and figures, as measured."""

from functools import partial

from matplotlib.axes import Axes

from dca_sim.experiments.paper.study import Chart, Effort, Findings
from dca_sim.report.document import Document, Plot, Table
from dca_sim.report.plots import label_log_axis, plot

_MARKERS = "os^vD"


def reproduction_document(findings: Findings, effort: Effort) -> Document:
    rows = [
        (claim.claim, claim.measured, claim.test, "holds" if claim.holds else "DOES NOT HOLD")
        for claim in findings.claims
    ]
    held = sum(claim.holds for claim in findings.claims)
    headers = ("The paper's claim", "Measured", "Our test of it", "Verdict")
    return Document(
        title="Dynamic Channel Acquisition in MU-MIMO, reproduced",
        subtitle=(
            f"{held} of {len(rows)} claims hold, on {effort.seeds} seed(s) and "
            f"{effort.sum_capacity_uses:,} channel uses for each sum capacity."
        ),
        sections=[Table("Claims", headers, rows, text_columns=len(headers))],
    )


def reproduction_plots(findings: Findings) -> list[Plot]:
    return [plot(chart.title, chart.caption, partial(_draw, chart)) for chart in findings.figures]


def _draw(chart: Chart, axes: Axes) -> None:
    for (label, values), marker in zip(chart.lines.items(), _MARKERS, strict=False):
        shown = marker if len(chart.x) < 20 else None
        axes.plot(chart.x, values, marker=shown, fillstyle="none", label=label)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, ylim=(0, None))
    if chart.log_x:
        axes.set_xscale("log")
        label_log_axis(axes.xaxis)
    if len(chart.x) < 20:
        axes.set_xticks(chart.x)
