"""What a load test counts."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import grpc

from dca.v1 import scheduler_pb2 as pb
from dca.v1.cell_pb2 import SlotSchedule
from dca_sim.client._errors import code_of
from dca_sim.connection.latency import latency_summary_us, new_latency_histogram
from dca_sim.probes.load.tape import Tape
from dca_sim.probes.load.workload import Workload

_Answer = pb.ScheduleResponse | SlotSchedule
_NOTICEABLE_LAG_NS = 500_000
_LAGGING_SHARE = 0.05
_CURVE_PERCENTILES = [round(100 - 100 / 10 ** (step / 8), 4) for step in range(1, 33)]


class Sent(NamedTuple):
    intended_ns: int
    sent_ns: int
    was_held_back: bool  # by the server's unanswered requests, and not by the generator


@dataclass(frozen=True, kw_only=True)
class LoadResult:
    rpc: str
    target_rate: float | None  # None in a closed loop
    duration_s: float
    sent: int
    unsent: int  # due, but the run ended first
    errors: int
    errors_by_code: dict[str, int]
    achieved_rate: float  # of requests that got a decision
    deadline_us: float
    deadline_misses: int  # late, failed or unsent
    latency_us: dict[str, float]
    compute_us: dict[str, float]
    generator_lag_us: dict[str, float]
    warnings: list[str]
    latency_curve_us: dict[float, float]  # by percentile


class Tally:
    def __init__(self, workload: Workload | Tape, deadline_us: float) -> None:
        self._workload, self._deadline_us = workload, deadline_us
        self._lock = threading.Lock()
        self.latency_ns = new_latency_histogram()
        self._compute_ns, self._lag_ns = new_latency_histogram(), new_latency_histogram()
        self._errors: Counter[str] = Counter()
        self._sent = self._in_time = self._lagged = self._last_reply_ns = 0

    def answered(self, sent: Sent, responses: Sequence[_Answer], now_ns: int) -> None:
        refusals = [code_of(each.error).name for each in responses if each.HasField("error")]
        with self._lock:
            self._count(sent, now_ns)
            self._errors.update(refusals)
            if decided := len(responses) - len(refusals):
                latency_ns = now_ns - sent.intended_ns
                self.latency_ns.record(latency_ns, decided)
                self._in_time += decided * (latency_ns <= 1000 * self._deadline_us)
                self._last_reply_ns = max(self._last_reply_ns, now_ns)
            for response in responses:
                if not response.HasField("error"):
                    self._compute_ns.record(response.compute_ns)

    def failed(self, sent: Sent, code: grpc.StatusCode, now_ns: int) -> None:
        requests = self._workload.requests_per_message
        with self._lock:
            self._count(sent, now_ns)
            self._errors[code.name] += requests
            # A quick refusal would flatter the latency, but leaving a timeout out would too.
            if code == grpc.StatusCode.DEADLINE_EXCEEDED:
                self.latency_ns.record(now_ns - sent.intended_ns, requests)

    def _count(self, sent: Sent, now_ns: int) -> None:
        requests, lag_ns = self._workload.requests_per_message, sent.sent_ns - sent.intended_ns
        self._sent += requests
        if not sent.was_held_back:
            self._lag_ns.record(max(lag_ns, 0), requests)
            self._lagged += requests * (lag_ns > max(_NOTICEABLE_LAG_NS, now_ns - sent.sent_ns))

    def result(
        self, rate: float | None, due: int, start_ns: int, duration_s: float, cpu_share: float
    ) -> LoadResult:
        errors, unsent = self._errors.total(), max(0, due - self._sent)
        warnings = []
        if self._lagged > _LAGGING_SHARE * self._sent or cpu_share > 0.9:
            advice = "" if isinstance(self._workload, Tape) else "use --rpc batch, "
            warnings.append(
                f"The generator is the bottleneck: it used {cpu_share:.0%} of a core, and its own "
                f"lag was most of the latency of {self._lagged / max(self._sent, 1):.0%} of the "
                f"requests. Lower the rate, {advice}or run several generators."
            )
        if unsent:
            warnings.append(f"{unsent:,} requests were due but never sent, and have no latency.")
        elapsed_s = max(duration_s, (self._last_reply_ns - start_ns) / 1e9)
        shown = _CURVE_PERCENTILES if self.latency_ns.count else []
        curve = zip(shown, self.latency_ns.percentiles(shown), strict=True)
        return LoadResult(
            rpc=self._workload.rpc,
            target_rate=rate,
            duration_s=duration_s,
            sent=self._sent,
            unsent=unsent,
            errors=errors,
            errors_by_code=dict(self._errors),
            achieved_rate=(self._sent - errors) / elapsed_s,
            deadline_us=self._deadline_us,
            deadline_misses=self._sent + unsent - self._in_time,
            latency_us=latency_summary_us(self.latency_ns),
            compute_us=latency_summary_us(self._compute_ns),
            generator_lag_us=latency_summary_us(self._lag_ns),
            warnings=warnings,
            latency_curve_us={percentile: ns / 1e3 for percentile, ns in curve},
        )
