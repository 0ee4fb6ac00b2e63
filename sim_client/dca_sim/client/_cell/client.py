"""`CellClient`: one cell's stream to the service."""

from collections.abc import Sequence
from typing import Any, Self

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.fallback import in_turn
from dca_sim.client._cell.ledger import Ledger
from dca_sim.client._cell.overtaken import without_ended
from dca_sim.client._cell.pipeline import CellListener, Pipeline
from dca_sim.client._cell.reports import ConfigLike, News
from dca_sim.client._cell.schedules import Schedule, rows_of
from dca_sim.client._connection.channels import Tls, read_pems
from dca_sim.client._errors import SchedulerError, refusal_of


class RefusedReportError(SchedulerError):
    """The report changed nothing. It is `report`, which may be mended and sent again."""

    def __init__(self, report: pb.SlotReport, refusal: SchedulerError) -> None:
        super().__init__(refusal.code, refusal.message)
        self.report = report


class CellClient(News):
    """One NR cell, for one thread at a time. Record what is heard, and ask for each slot.

    If its replica goes away, it opens the cell on the next with its configuration, UEs and
    buffers, and hands back every transport block in flight as abandoned.
    """

    def __init__(
        self,
        address: str | Sequence[str],
        config: ConfigLike | None = None,
        *,
        timeout_s: float = 5.0,
        fallback: bool = False,
        tls: Tls | None = None,
        on_schedule: CellListener | None = None,
    ) -> None:
        """`config` is a `CellConfig`, or a dict of its fields, where the policy may be a name.

        `address` may list several replicas. `timeout_s` is each slot's deadline, reconnection
        included. With `fallback`, a slot that gets no answer is scheduled locally. `on_schedule`
        sees each report that was answered.
        """
        super().__init__(config)
        read_pems(tls)  # a wrong file should fail here
        self.timeout_s = timeout_s
        self.fallbacks = 0  # slots that were scheduled locally
        self._has_fallback, self._ledger = fallback, Ledger()
        self._pipeline = Pipeline(address, tls, self._ledger, on_schedule)

    @property
    def in_flight(self) -> int:
        """The slots that have been submitted, and not yet collected."""
        return len(self._pipeline.awaited)

    def schedule(self, slot: int, symbols: int | None = None, **room: Any) -> Schedule:
        """Send the news so far, and return this slot's grants. See `take_report` for `room`."""
        self._require_none_in_flight()
        self.submit(slot, symbols, **room)
        return self.collect()

    def submit(self, slot: int, symbols: int | None = None, **room: Any) -> None:
        """As `schedule`, but it returns at once, and `collect` has the grants."""
        self._raise_late_refusal()
        self.submit_report(self.take_report(slot, symbols, **room))

    def submit_report(self, report: pb.SlotReport) -> None:
        """Submit a report of your own making, which is the client's from now on."""
        self._raise_late_refusal()
        awaited, buffers = self._pipeline.awaited, report.buffers
        if awaited and buffers.ue and not buffers.HasField("before_slot"):
            buffers.before_slot = awaited[0].report.slot  # the host has yet to fill those grants
        self._pipeline.add(report)

    def collect(self, wait_s: float | None = None) -> Schedule:
        """Return the oldest slot in flight, waiting for `wait_s` at most, or else `timeout_s`.

        Without an answer the slot gets a fallback, or raises `SchedulerError`. Either way it is
        over, and its news is not lost.
        """
        schedule = self._unless_refused(*self._collect(wait_s))
        rows = rows_of(schedule, self._ledger.config or pb.CellConfig())
        later_reports = [flight.report for flight in self._pipeline.awaited]
        return without_ended(rows, [*later_reports, self._report], self._ledger)

    def step(self, report: pb.SlotReport) -> pb.SlotSchedule:
        """Send a report of your own making. A bad one raises `RefusedReportError`."""
        return self._unless_refused(report, self.send(report))

    def send(self, report: pb.SlotReport) -> pb.SlotSchedule:
        """As `step`, but the schedule may hold an `error`."""
        self._require_none_in_flight()
        self.submit_report(report)
        return self._collect(None)[1]

    def _collect(self, wait_s: float | None) -> tuple[pb.SlotReport, pb.SlotSchedule]:
        pipeline, ledger = self._pipeline, self._ledger
        if not pipeline.awaited:
            raise RuntimeError("no slot is in flight; submit one first")
        answer = pipeline.wait(self.timeout_s if wait_s is None else wait_s, self.timeout_s)
        flight = pipeline.awaited.popleft()
        if answer is not None and answer.HasField("error"):
            return flight.report, answer
        if is_local := answer is None:
            pipeline.give_up(flight)
        else:
            ledger.settle(flight.report, True)
        ledger.hear(flight.report)
        if answer is None:
            if pipeline.is_hopeless or not self._has_fallback:
                raise SchedulerError(pipeline.error.code, pipeline.error.message)
            answer, self.fallbacks = in_turn(ledger, flight.report), self.fallbacks + 1
        ledger.hand_out(answer, is_local)
        return flight.report, answer

    @staticmethod
    def _unless_refused(report: pb.SlotReport, schedule: pb.SlotSchedule) -> pb.SlotSchedule:
        if schedule.HasField("error"):
            raise RefusedReportError(report, refusal_of(schedule.error))
        return schedule

    def _raise_late_refusal(self) -> None:
        """Of a slot that was over when its answer came. The call that meets it can be repeated."""
        if self._pipeline.late_refusals:
            flight = self._pipeline.late_refusals.popleft()
            assert flight.answer is not None
            self._unless_refused(flight.report, flight.answer)

    def _require_none_in_flight(self) -> None:
        if self.in_flight:
            raise RuntimeError(f"{self.in_flight} slot(s) are in flight; collect them first")

    def close(self) -> None:
        self._pipeline.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
