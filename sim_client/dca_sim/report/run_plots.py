"""A run's plots, and the samples that they are drawn from."""

from collections import deque

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from dca_sim.client._arrays import Floats
from dca_sim.frame_cell.pilot_layout import data_spans
from dca_sim.frame_cell.results import RunResult
from dca_sim.frame_cell.station import Frame
from dca_sim.report.document import Plot
from dca_sim.report.plots import COLOURS, plot
from dca_sim.scenarios.schema import Scenario
from dca_sim.world.traffic.queues import Queues

_SAMPLES = 200
_TIMELINE_FRAMES = 40
_MOST_LINES = 6


class RunSamples:
    """Watches a run, in bounded memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._pilot_length = scenario.cell.pilot_length
        self._interval = max(1, scenario.uses // _SAMPLES)
        self._times = [0]
        self._backlog_areas: list[Floats] = [np.zeros(scenario.user_count)]
        self._frames: deque[Frame] = deque(maxlen=_TIMELINE_FRAMES)

    def observe(self, frame: Frame, queues: Queues) -> None:
        self._frames.append(frame)
        if queues.now - self._times[-1] >= self._interval:
            self._times.append(queues.now)
            self._backlog_areas.append(queues.backlog_area.copy())
            if len(self._times) > 2 * _SAMPLES:
                del self._times[1::2], self._backlog_areas[1::2]
                self._interval *= 2

    def plots(self, result: RunResult) -> list[Plot]:
        return [
            plot(
                "Queues over time",
                "Mean backlog over short intervals. A queue that keeps climbing is overloaded.",
                lambda axes: self._draw_queues(axes, result),
            ),
            plot(
                "Delays",
                "Each user's mean and tail packet delay, and its oldest bit's mean wait.",
                lambda axes: _draw_delays(axes, result),
            ),
            plot(
                "Frames",
                f"The run's last {len(self._frames)} frames, parted by grey lines. "
                "A user served alone needs no pilot.",
                self._draw_timeline,
                height=min(7, 2.2 + 0.08 * len(result.users)),
            ),
        ]

    def _draw_queues(self, axes: Axes, result: RunResult) -> None:
        backlogs = np.diff(self._backlog_areas, axis=0) / np.diff(self._times)[:, None]
        users = result.users
        if len(users) <= _MOST_LINES:
            lines = {f"user {user.id}": [position] for position, user in enumerate(users)}
        else:
            lines = {}
            by_coherence = np.argsort([user.coherence for user in users], kind="stable")
            for part in np.array_split(by_coherence, 4):
                label = f"coherence {users[part[0]].coherence} to {users[part[-1]].coherence}"
                lines.setdefault(label, []).extend(part.tolist())
        for label, positions in lines.items():
            axes.plot(self._times[1:], backlogs[:, positions].mean(axis=1), label=label, lw=1.2)
        axes.set(xlabel="channel use", ylabel="bits in a queue", ylim=(0, None))

    def _draw_timeline(self, axes: Axes) -> None:
        bars: dict[str, list[tuple[int, int, int]]] = {"pilots": [], "data": [], "data, alone": []}
        for frame in self._frames:
            decision, ids = frame.decision, frame.decision.user_ids
            periods = tuple(decision.pilot_period)
            spans = data_spans(decision.frame_length, periods, self._pilot_length)
            axes.axvline(frame.start, color="#b8c1ca", lw=0.5, zorder=0)
            for user_id in ids:
                bars["pilots"] += [(user_id, frame.start, frame.uses)] if periods else []
                bars["data" if periods else "data, alone"] += [
                    (user_id, frame.start + start, min(end, frame.uses) - start)
                    for start, end in spans
                    if start < frame.uses
                ]
        colours = (COLOURS[1], COLOURS[0], COLOURS[2])
        for (label, spans_of_kind), colour in zip(bars.items(), colours, strict=True):
            if spans_of_kind:
                rows, starts, widths = zip(*spans_of_kind, strict=True)
                corners = [
                    [(x, y - 0.35), (x + w, y - 0.35), (x + w, y + 0.35), (x, y + 0.35)]
                    for y, x, w in zip(rows, starts, widths, strict=True)
                ]
                axes.add_collection(PolyCollection(corners, color=colour, lw=0, label=label))
        axes.autoscale_view()
        axes.grid(visible=False)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="channel use", ylabel="user")


def _draw_delays(axes: Axes, result: RunResult) -> None:
    series = {
        "packet, mean": [user.mean_packet_delay for user in result.users],
        "packet, p99": [user.p99_packet_delay for user in result.users],
        "head of line": [user.mean_head_of_line_delay for user in result.users],
    }
    ids = np.array([user.id for user in result.users])
    for offset, (label, delays) in zip((-0.27, 0, 0.27), series.items(), strict=True):
        axes.bar(ids + offset, np.array(delays, float), 0.27, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="user", ylabel="channel uses", xlim=(0.4, len(ids) + 0.6))
