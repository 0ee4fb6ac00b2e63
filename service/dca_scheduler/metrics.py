"""What the server counts, and its Prometheus page.

Counts are plain numbers behind one lock, and become metrics only at a scrape: the client
library's own `labels()` and `observe()` would cost more than a decision.
"""

import threading
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from dca_scheduler.core.jit import Floats, Table
from dca_scheduler.core.mobility import CLASS_NAMES, SERVED, WAITING, add_user_uses
from dca_scheduler.core.model import Decision, Mode

MAX_CELLS = 256
_ERROR_CODES = ("INVALID_ARGUMENT", "RESOURCE_EXHAUSTED", "INTERNAL")
_DURATION_BOUNDS_US = (5, 10, 25, 50, 75, 100, 150, 250, 500, 1e3, 2500, 5e3, 1e4, 1e5, 1e6, 25e5)
_DURATION_BOUNDS_S = tuple(bound / 1e6 for bound in _DURATION_BOUNDS_US)
_SIZE_BOUNDS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
_LENGTH_BOUNDS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)


@dataclass(slots=True)
class Gauge:
    """Changed only on the event loop."""

    value: int = 0


class _Histogram:
    __slots__ = ("bounds", "counts", "total")

    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total: float = 0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value

    def buckets(self) -> list[tuple[str, int]]:
        names = [*(str(float(bound)) for bound in self.bounds), "+Inf"]
        return list(zip(names, accumulate(self.counts), strict=True))


class _PolicyCounts:
    def __init__(self) -> None:
        self.by_mode = dict.fromkeys(Mode, 0)
        self.duration_s = _Histogram(_DURATION_BOUNDS_S)
        self.size = _Histogram(_SIZE_BOUNDS)
        self.length = _Histogram(_LENGTH_BOUNDS)
        self.pilot_uses = self.frame_uses = self.held = self.budget_exhausted = 0


_POLICY_COUNTERS = {
    "pilot_uses": ("dca_pilot_channel_uses", "Channel uses given to pilots."),
    "frame_uses": ("dca_frame_channel_uses", "Channel uses in all frames."),
    "held": ("dca_held_decisions", "Decisions that repeated the previous set."),
    "budget_exhausted": ("dca_search_budget_exhausted", "Searches stopped by their budget."),
}
_POLICY_HISTOGRAMS = {
    "duration_s": ("dca_decision_duration_seconds", "Time spent on a decision, transport aside."),
    "size": ("dca_scheduled_users", "Users in a frame."),
    "length": ("dca_frame_length_channel_uses", "Length of a frame, pilots included."),
}


class Metrics(Collector):
    def __init__(
        self,
        version: str,
        policies: Iterable[str],
        cell_expiry_s: float,
        capacity: Mapping[str, int],
    ) -> None:
        self.in_use = {kind: Gauge() for kind in capacity}
        self._capacity = capacity
        self._user_uses = np.zeros((2, len(CLASS_NAMES)))
        self._unlisted_decisions = 0
        self._version = version
        self._cell_expiry_s = cell_expiry_s
        self._lock = threading.Lock()
        # Every series starts at zero, or Prometheus would miss its first increase.
        self._policies = {name: _PolicyCounts() for name in policies}
        self._errors = dict.fromkeys(_ERROR_CODES, 0)
        # When each cell last reported, and what. The longest silent comes first.
        self._cells: dict[str, tuple[float, Table]] = {}

    def count_decision(self, cell_id: str, users: Table, decision: Decision, ns: int) -> None:
        counts = self._policies[decision.policy]
        now_s = time.monotonic()
        with self._lock:
            counts.by_mode[decision.mode] += 1
            counts.duration_s.observe(ns / 1e9)
            counts.size.observe(len(decision.user_ids))
            counts.length.observe(decision.frame_length)
            counts.pilot_uses += decision.pilot_uses
            counts.frame_uses += decision.frame_length
            counts.held += decision.held
            counts.budget_exhausted += decision.budget_exhausted
            if self._cells.pop(cell_id, None) is None:
                self._expire_cells(now_s)
            if len(self._cells) < MAX_CELLS:
                self._cells[cell_id] = (now_s, users)
            else:
                self._unlisted_decisions += 1
            add_user_uses(users, decision.frame_length, self._user_uses)

    def count_error(self, code_name: str) -> None:
        with self._lock:
            self._errors[code_name] = self._errors.get(code_name, 0) + 1

    def _expire_cells(self, now_s: float) -> None:
        while self._cells:
            cell_id = next(iter(self._cells))
            if now_s - self._cells[cell_id][0] < self._cell_expiry_s:
                return
            del self._cells[cell_id]

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            self._expire_cells(time.monotonic())
            policies, errors = deepcopy(self._policies), dict(self._errors)
            cells = {cell_id: users for cell_id, (_, users) in self._cells.items()}
            user_uses = self._user_uses.copy()
        yield from _mobility_metrics(cells, user_uses)
        yield from _policy_metrics(policies)
        yield from _cell_metrics(cells)
        yield _labelled(CounterMetricFamily, "dca_request_errors", "Refusals.", "code", errors)
        unlisted = f"Decisions for cells that have no series, being beyond the first {MAX_CELLS}."
        yield CounterMetricFamily("dca_unlisted_cell_decisions", unlisted, self._unlisted_decisions)
        yield GaugeMetricFamily("dca_open_streams", "Open streams.", self.in_use["streams"].value)
        used = {kind: self.in_use[kind].value / most for kind, most in self._capacity.items()}
        meaning = "Share in use of the server's streams, calls or searches."
        yield _labelled(GaugeMetricFamily, "dca_capacity_used_ratio", meaning, "kind", used)
        version = {self._version: 1}
        yield _labelled(GaugeMetricFamily, "dca_build_info", "The version.", "version", version)


def _labelled(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _policy_metrics(policies: dict[str, _PolicyCounts]) -> Iterator[Metric]:
    decisions = CounterMetricFamily("dca_decisions", "Frames decided.", labels=["policy", "mode"])
    for policy, counts in policies.items():
        for mode, count in counts.by_mode.items():
            decisions.add_metric([policy, mode.name.lower()], count)
    yield decisions
    for attribute, (name, meaning) in _POLICY_COUNTERS.items():
        totals = {policy: getattr(counts, attribute) for policy, counts in policies.items()}
        yield _labelled(CounterMetricFamily, name, meaning, "policy", totals)
    for attribute, (name, meaning) in _POLICY_HISTOGRAMS.items():
        family = HistogramMetricFamily(name, meaning, labels=["policy"])
        for policy, counts in policies.items():
            histogram = getattr(counts, attribute)
            family.add_metric([policy], histogram.buckets(), histogram.total)
        yield family


def _cell_metrics(cells: dict[str, Table]) -> Iterator[Metric]:
    queues = {cell_id: users["queue_bits"] for cell_id, users in cells.items()}
    for name, meaning, values in (
        ("dca_cell_backlog_bits", "Sum of the queues", [q.sum() for q in queues.values()]),
        ("dca_cell_longest_queue_bits", "Longest", [q.max(initial=0) for q in queues.values()]),
        ("dca_cell_users", "Users", [len(q) for q in queues.values()]),
    ):
        by_cell = dict(zip(cells, values, strict=True))
        yield _labelled(GaugeMetricFamily, name, f"{meaning}, as last reported.", "cell", by_cell)


def _mobility_metrics(cells: dict[str, Table], user_uses: Floats) -> Iterator[Metric]:
    backlog_bits = np.zeros(len(CLASS_NAMES))
    for users in cells.values():
        backlog_bits += np.bincount(users["mobility_class"], users["queue_bits"], len(CLASS_NAMES))
    waiting, served = "dca_backlogged_user_channel_uses", "dca_scheduled_user_channel_uses"
    for kind, name, meaning, values in (
        (GaugeMetricFamily, "dca_mobility_backlog_bits", "Queues of listed cells.", backlog_bits),
        (CounterMetricFamily, waiting, "Time that users had data, summed.", user_uses[WAITING]),
        (CounterMetricFamily, served, "The part of it that they were served.", user_uses[SERVED]),
    ):
        yield _labelled(
            kind, name, meaning, "mobility", dict(zip(CLASS_NAMES, values, strict=True))
        )
