"""One load test, and the search for the highest rate that holds a deadline."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import grpc

from dca_sim.client._connection.channels import local_path, open_channel, wait_until_serving
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes.load.lanes import Lane, Timetable
from dca_sim.probes.load.tally import LoadResult, Tally
from dca_sim.probes.load.tape import Tape
from dca_sim.probes.load.workload import Workload

SEARCH_RUNS = 8
_LEAD_NS = 100_000_000  # for threads to start and streams to open
_PROGRESS_S = 0.5


@dataclass(frozen=True)
class LoadTest:
    endpoint: Endpoint
    workload: Workload | Tape
    connections: int
    duration_s: float
    deadline_us: float
    timeout_s: float

    def run(self, rate: float | None, show: Callable[[float], None]) -> LoadResult:
        """Send `rate` requests a second whatever the server does, or with None a closed loop."""
        per_message = self.workload.requests_per_message
        messages = math.ceil(round((rate or 0) * self.duration_s / per_message, 6))
        tally = Tally(self.workload, self.deadline_us)
        with ExitStack() as stack:
            channels = [self._channel(stack, n) for n in range(self.connections)]
            opening_s = self.workload.opening_s * len(channels)
            start_ns = time.monotonic_ns() + _LEAD_NS + int(opening_s * 1e9)
            end_ns = start_ns + int(self.duration_s * 1e9)
            interval_ns = 1e9 * per_message / rate if rate else None
            table = Timetable(
                start_ns, end_ns, interval_ns, messages, len(channels), self.timeout_s
            )
            lanes = [Lane(n, each, table, self.workload, tally) for n, each in enumerate(channels)]
            threads = [threading.Thread(target=lane.run, daemon=True) for lane in lanes]
            cpu_start_s = time.process_time()
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_PROGRESS_S)
                    show(min(1, max(0, time.monotonic_ns() - start_ns) / (end_ns - start_ns)))
            elapsed_s = max(self.duration_s, (time.monotonic_ns() - start_ns) / 1e9)
            cpu_share = (time.process_time() - cpu_start_s) / elapsed_s
        result = tally.result(rate, messages * per_message, start_ns, self.duration_s, cpu_share)
        refusals = {f"A cell could not be opened: {lane.refusal}" for lane in lanes if lane.refusal}
        return replace(result, warnings=[*refusals, *result.warnings])

    def _channel(self, stack: ExitStack, number: int) -> grpc.Channel | str:
        if path := local_path(address := self.endpoint.in_turn(number)):
            return path
        channel = stack.enter_context(open_channel(address, self.endpoint.tls))
        wait_until_serving(channel, address, max(self.timeout_s, 5))
        return channel


class LoadRun(NamedTuple):
    result: LoadResult
    subject: str
    search: list[LoadResult]
    extra: dict[str, Any]  # JSON keys beside the result's


def holds(result: LoadResult, percentile: float) -> bool:
    """Whether that share of the requests that were due got a decision by the deadline."""
    due = result.sent + result.unsent
    return due > 0 and result.deadline_misses <= due * (100 - percentile) / 100 + 1e-9


def search_rate(
    run: Callable[[float, int], LoadResult], first_rate: float, percentile: float, step: float = 0
) -> list[LoadResult]:
    """Double or halve the rate until the verdict changes, then bisect. Return every run.

    With a `step`, such as one cell's rate, only its multiples are tried.
    """
    results, rate, holding, failing = [], first_rate, 0.0, math.inf
    for number in range(SEARCH_RUNS):
        results.append(run(rate, number))
        if holds(results[-1], percentile):
            holding = rate
        else:
            failing = rate
        rate = 2 * holding if failing == math.inf else (holding + failing) / 2
        if step and (rate := rate // step * step) <= holding:
            break
    return results
