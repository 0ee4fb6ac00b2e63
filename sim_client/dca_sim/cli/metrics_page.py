"""A live cell's own Prometheus page."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from dca_sim.client._errors import SimError
from dca_sim.world.traffic.queues import Queues


class CellPage(Collector):
    """What the decisions did. A rate or a delay is the ratio of two of these counters."""

    def __init__(self, cell_id: str, policy: str, slot_s: float | None) -> None:
        """Time is in channel uses, or in seconds for a cell with slots of `slot_s`."""
        self._labels, self._time_unit = [cell_id, policy], slot_s or 1
        time, waiting = ("seconds", "seconds") if slot_s else ("channel_uses", "uses")
        self._counters = (
            (f"dca_sim_{time}", "Time emulated."),
            ("dca_sim_offered_bytes", "Data that arrived."),
            ("dca_sim_delivered_bytes", "Data that got through."),
            (f"dca_sim_waiting_byte_{waiting}", "Backlog summed over that time."),
        )
        self._totals: list[float] = [0] * len(self._counters)
        self._backlog_bits = 0.0

    def serve(self, address: str) -> str:
        """Return the address, with the port that it got."""
        host, _, port = address.rpartition(":")
        registry = CollectorRegistry()
        registry.register(self)
        try:
            page, _thread = start_http_server(int(port), host.strip("[]") or "127.0.0.1", registry)
        except (OSError, ValueError, OverflowError) as error:
            raise SimError(f"cannot serve metrics on {address}: {error}") from None
        return f"{host}:{page.server_port}"

    def observe(self, _frame: object, queues: Queues) -> None:
        columns = (
            queues.offered_bits,
            queues.delivered_bits,
            self._time_unit * queues.backlog_area,
        )
        self._totals = [
            self._time_unit * queues.now,
            *(float(column.sum()) / 8 for column in columns),
        ]
        self._backlog_bits = float(queues.backlog_bits.sum())

    def collect(self) -> Iterator[Metric]:
        names = ["cell", "policy"]
        for (name, meaning), total in zip(self._counters, self._totals, strict=True):
            counter = CounterMetricFamily(name, meaning, labels=names)
            counter.add_metric(self._labels, total)
            yield counter
        backlog = GaugeMetricFamily("dca_sim_backlog_bytes", "Data in the queues.", labels=names)
        backlog.add_metric(self._labels, self._backlog_bits / 8)
        yield backlog
