"""The look that every plot shares."""

import io
from collections.abc import Callable

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dca_sim.report.document import Plot

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999999")


def plot(title: str, caption: str, draw: Callable[[Axes], None], height: float = 3.2) -> Plot:
    with mpl.rc_context():
        mpl.rc("axes", prop_cycle=cycler(color=COLOURS), grid=True, axisbelow=True)
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("grid", color="#e3e8ed")
        mpl.rc("text", parse_math=False)  # a dollar sign in a name is a dollar sign
        mpl.rc("svg", hashsalt="dca")  # the same run gives the same file
        figure = Figure(figsize=(10, height), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Plot(title, caption, svg.getvalue())


def label_log_axis(axis: Axis) -> None:
    """Write plain numbers: Matplotlib's own labels are math text, which is switched off."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    axis.set_major_formatter(lambda value, _: f"{value:,g}")
    axis.set_minor_formatter(NullFormatter())
