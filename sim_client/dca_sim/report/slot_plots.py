"""The plots of a run in slots."""

from collections import deque

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from dca_sim.report.document import Plot
from dca_sim.report.plots import COLOURS, label_log_axis, plot
from dca_sim.slot_cell.results import SlotRunResult
from dca_sim.slot_cell.sent import SentGrant, SentSlot
from dca_sim.world.traffic.queues import Queues

_GRID_SLOTS = 30
_LINES_IN_BAND = 22  # of text, that fit a group of all the blocks
_MOST_LAYERS = 12


class SlotSamples:
    """Watches a run, and keeps its last slots that had anything to show."""

    def __init__(self) -> None:
        self._slots: deque[SentSlot] = deque(maxlen=_GRID_SLOTS)
        self._shown: list[SentSlot] = []

    def observe(self, sent: SentSlot, _queues: Queues) -> None:
        self._slots.append(sent)
        if sent.groups or not self._shown:
            self._shown = [*self._slots]

    def plots(self, result: SlotRunResult) -> list[Plot]:
        return [
            plot(
                "Slots and resource blocks",
                "The last slots with grants. A box is a group that shares its blocks, darker for "
                "more layers, with as many of its UEs and their ranks as fit. A UE in red did not "
                "decode, and one with a star is a retransmission. Uplink slots are grey.",
                self._draw_grid,
                height=4.6,
            ),
            plot(
                "Rate against speed",
                "Each dot is a UE. The faster it moves, the more of its SRS is stale before use.",
                lambda axes: _draw_rates(axes, result),
            ),
        ]

    def _draw_grid(self, axes: Axes) -> None:
        band = max((sent.shape.prbs for sent in self._shown if sent.shape), default=1)
        for sent in self._shown:
            if sent.shape is None:
                axes.axvspan(sent.number - 0.45, sent.number + 0.45, color="#eceff2", lw=0)
                note = f"SRS of {len(sent.sounded_ids)} users" if sent.sounded_ids else ""
                axes.text(
                    sent.number, band / 2, note, rotation=90, ha="center", va="center", size=8
                )
            for group in sent.groups:
                _draw_group(axes, sent, group, band)
        first, last = (self._shown[end].number if self._shown else 0 for end in (0, -1))
        axes.grid(visible=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="slot", xlim=(first - 0.6, last + 0.6), ylabel="resource block")
        axes.set(ylim=(0, band))


def _draw_group(axes: Axes, sent: SentSlot, group: list[SentGrant], band: int) -> None:
    first, prbs = group[0].first_prb, group[0].prbs
    shade = mpl.colormaps["Blues"](0.12 + 0.38 * sum(each.layers for each in group) / _MOST_LAYERS)
    axes.add_patch(
        Rectangle((sent.number - 0.45, first), 0.9, prbs, fc=shade, ec=COLOURS[0], lw=0.5)
    )
    named = group[: _LINES_IN_BAND * prbs // band]
    for line, each in enumerate(named):
        height = first + prbs / 2 + (len(named) / 2 - line - 0.5) * band / _LINES_IN_BAND
        colour = "#1b2733" if each.is_decoded else "#c1121f"
        label = f"{each.user_id}{f'×{each.layers}' * (each.layers > 1)}{'*' * each.retransmission}"
        axes.text(sent.number, height, label, color=colour, ha="center", va="center", size=8)


def _draw_rates(axes: Axes, result: SlotRunResult) -> None:
    speeds_kmh, rates_mbps, snr_db = zip(
        *((user.speed_kmh, user.throughput_mbps, user.snr_db) for user in result.users), strict=True
    )
    dots = axes.scatter(speeds_kmh, rates_mbps, c=snr_db, cmap="viridis", s=36, alpha=0.85)
    axes.figure.colorbar(dots, label="mean SNR, dB")
    axes.set(xlabel="speed, km/h", xscale="log", ylabel="Mbit/s", ylim=(0, None))
    label_log_axis(axes.xaxis)
