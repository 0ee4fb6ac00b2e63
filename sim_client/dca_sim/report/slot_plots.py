"""The plots of a run in slots."""

from collections import deque
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dca_sim.report.document import Plot, figure
from dca_sim.report.plots import COLOURS, label_log_axis, plot
from dca_sim.slot_cell.results import SlotRunResult, SlotUserResult
from dca_sim.slot_cell.sent import SentGrant, SentSlot
from dca_sim.world.traffic.queues import Queues

_GRID_SLOTS = 25
_LINES_IN_BAND = 22  # of text, that fit a group of all the PRBs
_MOST_LAYERS = 12
_HISTOGRAMS = {  # each one's title, axis and caption
    "mcs": ("MCS", "MCS index", "The share of first transmissions at each index."),
    "rank": ("Rank", "rank", "The share of first transmissions at each rank."),
    "layers": ("Layers", "layers on a PRB", "The share of the downlink's PRBs. 0 is an idle PRB."),
}


class SlotSamples:
    """Watches a run, and keeps its last slots that had anything to show."""

    def __init__(self) -> None:
        self._slots: deque[SentSlot] = deque(maxlen=_GRID_SLOTS)
        self._shown: list[SentSlot] = []

    def observe(self, sent: SentSlot, _queues: Queues) -> None:
        self._slots.append(sent)
        if sent.groups or not self._shown:
            self._shown = [*self._slots]

    def plots(self, result: SlotRunResult, baseline: SlotRunResult | None) -> list[Plot]:
        runs = [result, baseline] if baseline else [result]
        fifths = (f"{figure(run.fifth_percentile_mbps)} Mbit/s under {run.policy}" for run in runs)
        return [
            plot(
                "UE throughput",
                f"The CDF over the UEs. Its 5th percentile is {', and '.join(fifths)}.",
                lambda axes: _draw_cdf(axes, runs),
            ),
            *(
                plot(title, caption, partial(_draw_histogram, runs, name, label), height=2.2)
                for name, (title, label, caption) in _HISTOGRAMS.items()
            ),
            plot(
                "Slots and PRBs",
                "The last slots with grants. A box is a group that shares its PRBs, darker for "
                "more layers, with as many of its UEs and their ranks as fit. A UE in red did not "
                "decode, and one with a star is a retransmission. Uplink slots are grey.",
                self._draw_grid,
                height=4.6,
            ),
            plot(
                "Rate against speed",
                f"Each dot is a UE. {_pairing_by_speed(result.users)}",
                lambda axes: _draw_rates(axes, result),
            ),
        ]

    def _draw_grid(self, axes: Axes) -> None:
        band = max((sent.shape.prbs for sent in self._shown if sent.shape), default=1)
        for sent in self._shown:
            if sent.shape is None:
                axes.axvspan(sent.number - 0.45, sent.number + 0.45, color="#eceff2", lw=0)
                note = f"SRS of {len(sent.sounded_ids)} UEs" if sent.sounded_ids else ""
                axes.text(
                    sent.number, band / 2, note, rotation=90, ha="center", va="center", size=8
                )
            for group in sent.groups:
                _draw_group(axes, sent, group, band)
        first, last = (self._shown[end].number if self._shown else 0 for end in (0, -1))
        axes.grid(visible=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="slot", xlim=(first - 0.6, last + 0.6), ylabel="PRB")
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


def _pairing_by_speed(users: list[SlotUserResult]) -> str:
    """Say how often the slowest and the fastest were paired."""
    speeds_kmh = sorted({user.speed_kmh for user in users if user.grants})
    shares = []
    for speed_kmh in dict.fromkeys(speeds_kmh[:1] + speeds_kmh[-1:]):
        own = [user for user in users if user.grants and user.speed_kmh == speed_kmh]
        paired = sum((user.paired_share or 0) * user.grants for user in own)
        shares.append(f"{paired / sum(user.grants for user in own):.0%} at {speed_kmh:.3g} km/h")
    return f"Grants that share PRBs with another UE: {', and '.join(shares)}." * bool(shares)


def _draw_cdf(axes: Axes, runs: list[SlotRunResult]) -> None:
    for run, colour in zip(runs, COLOURS, strict=False):
        rates_mbps = sorted(user.throughput_mbps for user in run.users)
        shares = np.linspace(0, 1, len(rates_mbps) + 1)
        axes.step(
            [rates_mbps[0], *rates_mbps], shares, where="post", color=colour, label=run.policy
        )
        axes.plot(run.fifth_percentile_mbps, 0.05, "o", color=colour)
    axes.axhline(0.05, color="#8793a0", lw=0.8, ls="--", label="5th percentile")
    axes.set(xlabel="Mbit/s", xlim=(0, None), ylabel="share of UEs", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_histogram(runs: list[SlotRunResult], name: str, label: str, axes: Axes) -> None:
    width, first = 0.8 / len(runs), int(name == "rank")
    for place, run in enumerate(runs):
        counts = np.array(getattr(run.histograms, name)[first:])
        values = first + np.arange(len(counts))
        offset = width * (place - (len(runs) - 1) / 2)
        axes.bar(values + offset, counts / max(counts.sum(), 1), width, label=run.policy)
    axes.set(xlabel=label, xticks=values)
    axes.grid(axis="x", visible=False)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _draw_rates(axes: Axes, result: SlotRunResult) -> None:
    speeds_kmh, rates_mbps, snr_db = zip(
        *((user.speed_kmh, user.throughput_mbps, user.snr_db) for user in result.users), strict=True
    )
    dots = axes.scatter(speeds_kmh, rates_mbps, c=snr_db, cmap="viridis", s=36, alpha=0.85)
    axes.figure.colorbar(dots, label="mean SNR, dB")
    axes.set(xlabel="speed, km/h", xscale="log", ylabel="Mbit/s", ylim=(0, None))
    label_log_axis(axes.xaxis)
