"""A cell's reports in flight, and the replica that they are sent to.

A slot that the host has given up still has news, which must arrive in order. If its report had gone
out, its answer's grants must be reported as not sent, before the replica takes their missing
feedback for a failure. So later reports are held back until that late answer has come.
"""

import copy
import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import grpc

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.ledger import Ledger
from dca_sim.client._cell.reports import add_row
from dca_sim.client._cell.streams import CellStream, open_stream
from dca_sim.client._connection.channels import Tls, split_addresses
from dca_sim.client._connection.failover import TRANSIENT, retry_pause_s, too_late
from dca_sim.client._errors import SchedulerError, code_of, refusal_of

# It is given a number for the stream, which changes with the replica, and both messages.
CellListener = Callable[[int, pb.SlotReport, pb.SlotSchedule], None]
_NO_ROOM = grpc.StatusCode.RESOURCE_EXHAUSTED
_WORTH_ANOTHER = (*TRANSIENT, grpc.StatusCode.DEADLINE_EXCEEDED, _NO_ROOM)
_LEAST_PATIENCE_S, _MOST_DOUBLINGS = 0.05, 6
_MOST_GIVEN_UP = 100  # slots with no answer between, after which the least patience is enough
_LONGEST_ABSENCE_S = 0.01  # of the host, that counts as the replica's silence


@dataclass(slots=True, eq=False)
class Flight:
    report: pb.SlotReport
    sent: pb.SlotReport | None = None  # as it went out
    answer: pb.SlotSchedule | None = None
    is_given_up: bool = False  # nobody waits for its answer
    is_late: bool = False  # it had gone out by then
    is_opening: bool = False


class Pipeline:
    def __init__(
        self,
        addresses: str | Sequence[str],
        tls: Tls | None,
        ledger: Ledger,
        on_schedule: CellListener | None,
    ) -> None:
        self._addresses, self._tls = split_addresses(addresses), tls
        self._ledger, self._on_schedule = ledger, on_schedule
        self._random = random.Random()  # our own, so that an emulator's seed is left alone
        self._current = self._random.randrange(len(self._addresses))
        self._stream: CellStream | None = None
        self.awaited, self.late_refusals = deque[Flight](), deque[Flight](maxlen=16)
        self._unsent, self._unanswered = deque[Flight](), deque[Flight]()
        self._not_sent = pb.HarqFeedback()
        self._streams = self._answers = 0  # the second, on this stream
        self._late = 0  # answers that are still to come
        self._given_up = self._failures = self._hangs = 0  # since the last answer
        self._retry_at_s = self._looked_at_s = self._silence_s = 0.0
        self.error = too_late()  # why no answer has come

    def add(self, report: pb.SlotReport) -> None:
        self.awaited.append(flight := Flight(report))
        if self._stream is not None:
            self._unsent.append(flight)
        elif time.monotonic() >= self._retry_at_s:
            self._connect()
        self._send()

    def wait(self, wait_s: float, timeout_s: float) -> pb.SlotSchedule | None:
        """Return the oldest awaited answer, unless it does not come in time, or cannot come."""
        flight, now_s = self.awaited[0], time.monotonic()
        until_s, self.error = now_s + wait_s, self.error if self._stream is None else too_late()
        self._looked_at_s = max(self._looked_at_s, now_s - _LONGEST_ABSENCE_S)
        while flight.answer is None or not self._ledger.holds(flight.answer.pdsch):
            if flight.answer is not None:  # the replica had not yet heard what was not sent
                self.close()
            if self._stream is None:
                if self._retry_at_s > until_s:
                    return None
                time.sleep(max(self._retry_at_s - time.monotonic(), 0))
                self._connect()
            try:
                if not self._listen(until_s, self._patience_s(timeout_s)):
                    return None
            except SchedulerError as error:
                self._move_on(error)
                if self.is_hopeless or self._is_full or time.monotonic() > until_s:
                    return None
        return flight.answer

    @property
    def is_hopeless(self) -> bool:
        return self.error.code not in _WORTH_ANOTHER

    @property
    def _is_full(self) -> bool:
        return self.error.code == _NO_ROOM and self._failures >= len(self._addresses)

    def give_up(self, flight: Flight) -> None:
        """The ledger is about to hear it, and a replica that is opened later learns from there."""
        self._ledger.prepare_undo(flight.report)
        flight.is_given_up, flight.is_late = True, flight.sent is not None
        self._late += flight.is_late
        self._given_up += 1
        if flight.sent is None:
            self._ledger.date_feedback(flight.report.harq)
            flight.report.ClearField("srs")  # it would be stale, and may be held for long

    def _patience_s(self, timeout_s: float) -> float:
        """A replica that hangs must leave time for another. One that is only slow gets longer."""
        share_s = timeout_s / min(len(self._addresses), 2) * (self._given_up < _MOST_GIVEN_UP)
        return float(max(share_s, _LEAST_PATIENCE_S * 2 ** min(self._hangs, _MOST_DOUBLINGS)))

    def _connect(self) -> None:
        self._stream = open_stream(self._addresses[self._current], self._tls)
        self._streams, self._answers, self._silence_s = self._streams + 1, 0, 0.0
        if self._ledger.config is not None:
            self._unsent.append(Flight(self._ledger.opening(), is_given_up=True, is_opening=True))
        self._unsent += self.awaited

    def _send(self) -> None:
        while self._stream is not None and self._unsent and not self._late:
            flight = self._unsent.popleft()
            flight.sent = self._as_sent(flight)
            if not self._unanswered:
                self._silence_s, self._looked_at_s = 0.0, time.monotonic()
            self._unanswered.append(flight)
            self._stream.send(flight.sent.SerializeToString())

    def _as_sent(self, flight: Flight) -> pb.SlotReport:
        if not (flight.is_given_up or self._not_sent.ue):
            return flight.report
        report = copy.deepcopy(flight.report)
        if flight.is_given_up:
            for field in ("downlink", "srs_ports", "explain"):
                report.ClearField(field)
        if self._not_sent.ue:
            harq = report.harq
            self._ledger.date_feedback(harq)
            self._not_sent.MergeFrom(harq)
            harq.CopyFrom(self._not_sent)
            self._not_sent.Clear()
        return report

    def _listen(self, until_s: float, patience_s: float) -> bool:
        """Take one answer. False: the time is up."""
        self._send()
        assert self._stream is not None
        hung_at_s = self._looked_at_s + patience_s - self._silence_s
        message = self._stream.receive(min(until_s, hung_at_s))
        now_s = time.monotonic()
        self._silence_s, self._looked_at_s = self._silence_s + now_s - self._looked_at_s, now_s
        if message is not None:
            self._take(pb.SlotSchedule.FromString(message))
        elif now_s >= hung_at_s:
            self._hangs += 1
            raise too_late()
        return message is not None

    def _take(self, answer: pb.SlotSchedule) -> None:
        is_refusal = answer.HasField("error")
        has_no_room = not self._answers and code_of(answer.error) == _NO_ROOM
        if has_no_room and self._failures + 1 >= len(self._addresses):
            has_no_room = not self._ledger.has_grown_unchecked  # the cell as it was may still fit
        if is_refusal and (has_no_room or not answer.compute_ns):  # the second is a last word
            raise refusal_of(answer.error)
        flight = self._unanswered.popleft()
        flight.answer, self._answers = answer, self._answers + 1
        self._failures, self._hangs, self._given_up, self._silence_s = 0, 0, 0, 0.0
        assert flight.sent is not None
        if self._on_schedule is not None:
            self._on_schedule(self._streams, flight.sent, answer)
        if is_refusal and (flight.is_given_up or flight.sent is not flight.report):
            self._start_over(flight)
        elif flight.is_given_up:
            self._take_late(flight, answer)

    def _start_over(self, refused: Flight) -> None:
        """The replica has refused what the ledger holds, so the two disagree."""
        if refused.is_opening and refused.report.csi:
            self._ledger.forget_csi()  # which may be the bad part, and soon comes again
        elif refused.is_given_up:
            self.late_refusals.append(refused)
            if not self._ledger.settle(refused.report, False) and refused.is_opening:
                self._ledger.forget_cell()
        self.close()

    def _take_late(self, flight: Flight, answer: pb.SlotSchedule) -> None:
        self._late -= flight.is_late
        self._ledger.settle(flight.report, True)
        for ue_id, process in zip(answer.abandoned.ue, answer.abandoned.process, strict=True):
            self._ledger.lose(ue_id, process)
        for ue_id, process in zip(answer.pdsch.ue, answer.pdsch.process, strict=True):
            add_row(self._not_sent, ue_id, process, pb.HARQ_RESULT_NOT_SENT, answer.slot)

    def _move_on(self, error: SchedulerError) -> None:
        self.close()
        self.error, self._failures = error.with_traceback(None), self._failures + 1
        self._current = (self._current + 1) % len(self._addresses)
        pause_s = retry_pause_s(self._failures - len(self._addresses), self._random)
        self._retry_at_s = time.monotonic() + pause_s

    def close(self) -> None:
        """The awaited slots will be asked again, of the next stream."""
        if self._stream is not None:
            self._stream.close()
        self._stream, self._late = None, 0
        for kept in (self._unsent, self._unanswered):
            kept.clear()
        self._not_sent.Clear()
        for flight in self.awaited:
            flight.sent = flight.answer = None
        self._ledger.lose_all()
