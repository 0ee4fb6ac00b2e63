"""What the server counts, and its Prometheus page.

Counts are plain numbers and become metrics only at a scrape: the client
library's own `labels()` and `observe()` would cost more than a decision.
"""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from dca_scheduler.cell.engine import CellEngine
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.kernels.jit import Table
from dca_scheduler.metrics.cell_memory import CellMemory
from dca_scheduler.metrics.counts import COUNTS, add_cell_slot, add_decision, add_slot
from dca_scheduler.metrics.families import (
    cell_metrics,
    labelled,
    mobility_metrics,
    policy_metrics,
    slot_metrics,
)
from dca_scheduler.metrics.streams import stream_metrics, tally_metrics
from dca_scheduler.request import limits
from dca_scheduler.slots.policies import all_slot_rules
from dca_scheduler.slots.stateless import SlotEngine, SlotOutcome

MAX_CELLS = 256
_REST_FOR_WORK = 12
_ERROR_CODES = ("INVALID_ARGUMENT", "RESOURCE_EXHAUSTED", "DEADLINE_EXCEEDED", "INTERNAL")


class Metrics(Collector):
    def __init__(
        self,
        version: str,
        policies: Iterable[str],
        cell_expiry_s: float,
        capacity: Mapping[str, int],
        cell_memory: CellMemory | None = None,
    ) -> None:
        self.in_use = dict.fromkeys(capacity, 0)  # changed only on the event loop
        self.cell_memory = cell_memory or CellMemory(limits.CELL_BYTES)
        self._capacity = capacity
        self._unlisted_decisions = 0
        self._version = version
        self._cell_expiry_s = cell_expiry_s
        self._lock = threading.Lock()
        # Every series starts at zero, or Prometheus would miss its first increase.
        self._policies = {name: np.zeros(1, COUNTS) for name in policies}
        self._errors = dict.fromkeys(_ERROR_CODES, 0)
        # When each cell last reported, its users, and its engine. The longest silent comes first.
        self._cells: dict[str, tuple[float, Table, CellEngine | None]] = {}

    def count_decision(self, cell_id: str, outcome: Outcome, compute_ns: int) -> None:
        add_decision(  # it keeps the GIL, so it needs no lock
            self._policies[outcome.policy],
            outcome.users,
            outcome.served,
            outcome.frame_length,
            outcome.pilot_uses,
            outcome.held,
            outcome.budget_exhausted,
            compute_ns,
        )
        self._list_cell(cell_id, outcome.users)

    def count_slot(
        self,
        cell_id: str,
        engine: SlotEngine,
        reports: Table,
        outcome: SlotOutcome,
        compute_ns: int,
    ) -> None:
        counts, sounded = self._policies[outcome.policy], len(outcome.sound_user_ids)
        add_slot(
            counts,
            reports,
            outcome.users,
            outcome.grants,
            engine.offered_prbs,
            sounded,
            engine.slot_s,
            compute_ns,
        )
        self._list_cell(cell_id, outcome.users)

    def count_cell_slot(self, engine: CellEngine, grants: Table, compute_ns: int) -> None:
        settings, memory = engine.settings, engine.roster.memory
        counts = self._policies[settings.policy.name]
        add_cell_slot(counts, memory.cell, memory.ues, grants, compute_ns)
        self._list_cell(settings.cell_id, memory.ues, engine)

    def forget_cell(self, engine: CellEngine) -> None:
        """Its stream has ended. Another may have taken over its id."""
        with self._lock:
            if self._cells.get(engine.settings.cell_id, (None,))[-1] is engine:
                del self._cells[engine.settings.cell_id]

    def _list_cell(self, cell_id: str, users: Table, engine: CellEngine | None = None) -> None:
        with self._lock:
            now_s = time.monotonic()
            if self._cells.pop(cell_id, None) is None:
                self._expire_cells(now_s)
            if len(self._cells) < MAX_CELLS:
                self._cells[cell_id] = (now_s, users, engine)
            else:
                self._unlisted_decisions += 1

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
        """The page takes 25 slots of Python. Beside cell streams it is made a little at a time."""
        started_s = time.thread_time()
        for family in self._families():
            yield family
            if self.cell_memory.streams:
                time.sleep(_REST_FOR_WORK * (time.thread_time() - started_s))
                started_s = time.thread_time()

    def _families(self) -> Iterator[Metric]:
        with self._lock:
            self._expire_cells(time.monotonic())
            counts, errors = np.concatenate([*self._policies.values()]), dict(self._errors)
            cells = {cell_id: users for cell_id, (_, users, _) in self._cells.items()}
            engines = {cell_id: engine for cell_id, (*_, engine) in self._cells.items() if engine}
        yield from mobility_metrics(cells, counts)
        yield from policy_metrics(list(self._policies), counts)
        fills_slots = [name in all_slot_rules() for name in self._policies]
        for metrics_of in (slot_metrics, tally_metrics):
            yield from metrics_of([*compress(self._policies, fills_slots)], counts[fills_slots])
        yield from cell_metrics(cells)
        yield from stream_metrics(engines)
        yield labelled(CounterMetricFamily, "dca_request_errors", "Refusals.", "code", errors)
        unlisted = f"Decisions for cells that have no series, being beyond the first {MAX_CELLS}."
        yield CounterMetricFamily("dca_unlisted_cell_decisions", unlisted, self._unlisted_decisions)
        yield GaugeMetricFamily("dca_open_streams", "Open streams.", self.in_use["streams"])
        used = {kind: self.in_use[kind] / most for kind, most in self._capacity.items()}
        used["cell_memory"] = self.cell_memory.held_bytes / self.cell_memory.most_bytes
        yield GaugeMetricFamily("dca_cell_streams", "Open cell streams.", self.cell_memory.streams)
        meaning = "Share in use of the server's streams, calls, searches or memory for cells."
        yield labelled(GaugeMetricFamily, "dca_capacity_used_ratio", meaning, "kind", used)
        version = {self._version: 1}
        yield labelled(GaugeMetricFamily, "dca_build_info", "The version.", "version", version)
