"""A live cell's own Prometheus page."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from dca_sim.client._errors import SimError
from dca_sim.world.queues import Queues


class CellPage(Collector):
    """What the decisions did. A rate or a delay is the ratio of two of these counters."""

    _COUNTERS = (
        ("dca_sim_channel_uses", "Channel uses emulated."),
        ("dca_sim_offered_bytes", "Data that arrived."),
        ("dca_sim_delivered_bytes", "Data that got through."),
        ("dca_sim_waiting_byte_uses", "Backlog summed over channel uses."),
    )

    def __init__(self, cell_id: str, policy: str) -> None:
        self._labels = [cell_id, policy]
        self._totals: list[float] = [0] * len(self._COUNTERS)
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
        columns = (queues.offered_bits, queues.delivered_bits, queues.backlog_area)
        self._totals = [queues.now, *(float(column.sum()) / 8 for column in columns)]
        self._backlog_bits = float(queues.backlog_bits.sum())

    def collect(self) -> Iterator[Metric]:
        names = ["cell", "policy"]
        for (name, meaning), total in zip(self._COUNTERS, self._totals, strict=True):
            counter = CounterMetricFamily(name, meaning, labels=names)
            counter.add_metric(self._labels, total)
            yield counter
        backlog = GaugeMetricFamily("dca_sim_backlog_bytes", "Data in the queues.", labels=names)
        backlog.add_metric(self._labels, self._backlog_bits / 8)
        yield backlog
