"""`CellClient`: one cell's stream to the service."""

import random
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import grpc

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.ledger import Ledger
from dca_sim.client._cell.reports import ConfigLike, News
from dca_sim.client._cell.schedules import Schedule, rows_of
from dca_sim.client._cell.streams import CellStream, open_stream
from dca_sim.client._connection.channels import Tls, read_pems, split_addresses
from dca_sim.client._connection.failover import TRANSIENT
from dca_sim.client._errors import SchedulerError, refusal_of

# It is given a number for the stream, which changes with the replica, and both messages.
CellListener = Callable[[int, pb.SlotReport, pb.SlotSchedule], None]
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 1.0
_WORTH_ANOTHER = (*TRANSIENT, grpc.StatusCode.DEADLINE_EXCEEDED)


class RefusedReportError(SchedulerError):
    """The report changed nothing. It is `report`, which may be mended and given to `step`."""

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
        tls: Tls | None = None,
        on_schedule: CellListener | None = None,
    ) -> None:
        """`config` is a `CellConfig`, or a dict of its fields, where the policy may be a name.

        `address` may list several replicas. `timeout_s` is each slot's deadline, reconnection
        included. `on_schedule` sees each report that was answered.
        """
        super().__init__(config)
        read_pems(tls)  # a wrong file should fail here
        self.timeout_s = timeout_s
        self._addresses, self._tls, self._on_schedule = split_addresses(address), tls, on_schedule
        self._random = random.Random()  # our own, so that an emulator's seed is left alone
        self._current = self._random.randrange(len(self._addresses))
        self._stream: CellStream | None = None
        self._ledger, self._stream_number, self._is_open = Ledger(), 0, False

    def schedule(self, slot: int, symbols: int | None = None, **room: Any) -> Schedule:
        """Send the news so far, and return this slot's grants. See `take_report` for `room`.

        If no answer comes, the news is kept for the next slot.
        """
        report = self.take_report(slot, symbols, **room)
        try:
            schedule = self.step(report)
        except SchedulerError as error:
            if not isinstance(error, RefusedReportError):
                self._take_back(report)
            raise
        assert self._ledger.config is not None
        return rows_of(schedule, self._ledger.config)

    def step(self, report: pb.SlotReport) -> pb.SlotSchedule:
        """Send a report of your own making. A bad one raises `RefusedReportError`."""
        schedule = self.send(report)
        if schedule.HasField("error"):
            raise RefusedReportError(report, refusal_of(schedule.error))
        return schedule

    def send(self, report: pb.SlotReport) -> pb.SlotSchedule:
        """As `step`, but the schedule may hold an `error`."""
        deadline_s, failures = time.monotonic() + self.timeout_s, 0
        while True:
            # A replica that hangs must leave time for another.
            patience_s = self.timeout_s / min(len(self._addresses), 2)
            try:
                return self._exchange(report, min(deadline_s, time.monotonic() + patience_s))
            except SchedulerError as error:
                failures += 1
                self._move_on(error, failures, deadline_s)

    def _exchange(self, report: pb.SlotReport, until_s: float) -> pb.SlotSchedule:
        if self._stream is None:
            self._stream = open_stream(self._addresses[self._current], self._tls, until_s)
            self._stream_number += 1
        sent, lost = report, None
        if not self._is_open and self._ledger.config is not None:
            sent, lost = self._ledger.reopening(report)
        self._stream.send(sent.SerializeToString(), until_s)
        schedule = pb.SlotSchedule.FromString(self._stream.receive(until_s))
        if schedule.HasField("error") and not schedule.compute_ns:  # the local socket's last word
            raise refusal_of(schedule.error)
        if self._on_schedule is not None:
            self._on_schedule(self._stream_number, sent, schedule)
        if not schedule.HasField("error"):
            if lost is not None and lost.ue:
                schedule.abandoned.MergeFrom(lost)
            self._ledger.enter(report, schedule)
            self._is_open = True
        return schedule

    def _move_on(self, error: SchedulerError, failures: int, deadline_s: float) -> None:
        """Once every replica has failed, tries are spaced by a doubling, capped, jittered pause."""
        self.close()
        self._current = (self._current + 1) % len(self._addresses)
        rounds = failures - len(self._addresses)
        another_may_have_room = error.code == grpc.StatusCode.RESOURCE_EXHAUSTED and rounds < 0
        pause_s = min(_FIRST_PAUSE_S * 2 ** min(rounds - 1, 20), _LONGEST_PAUSE_S) * (rounds > 0)
        is_hopeless = error.code not in _WORTH_ANOTHER and not another_may_have_room
        if is_hopeless or time.monotonic() + pause_s >= deadline_s:
            raise error
        time.sleep(pause_s * self._random.uniform(0.5, 1))

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        self._stream, self._is_open = None, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
