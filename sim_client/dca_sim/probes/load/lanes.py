"""A lane is one connection, with its share of the timetable.

Lanes are threads, since asyncio's timers have a grain of a millisecond.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import grpc

from dca_sim.client._cell.streams import RUN
from dca_sim.client._connection.channels import SERVICE, STREAM
from dca_sim.client._errors import SchedulerError, refusal_of
from dca_sim.probes.load.local_channel import local_replies
from dca_sim.probes.load.tally import Sent, Tally
from dca_sim.probes.load.tape import Tape
from dca_sim.probes.load.workload import Workload

_MOST_UNANSWERED = 2000  # for each lane, so that a stalled server cannot exhaust our memory
_BACKED_UP = 200  # from here on, a late send may be the server's flow control
_BACKED_UP_SLOTS = 5  # the same for a cell stream, one of whose reports can fill a socket
_GRACE_NS = 500_000_000  # for sends that are still behind at the end
_POLL_S = 0.05


@dataclass(frozen=True)
class Timetable:
    start_ns: int
    end_ns: int
    interval_ns: float | None  # between messages, over all lanes; None in a closed loop
    messages: int
    lanes: int
    timeout_s: float


class Lane:
    def __init__(
        self,
        number: int,
        channel: grpc.Channel | str,
        table: Timetable,
        load: Workload | Tape,
        tally: Tally,
    ) -> None:
        """`channel` may be the path of a local socket."""
        self._channel, self._table, self._load, self._tally = channel, table, load, tally
        self._next, self._new_player = number, partial(load.player, number, table.lanes)
        self._player = self._new_player()
        self._window = 1 if table.interval_ns is None else _MOST_UNANSWERED
        self.refusal: SchedulerError | None = None  # of a cell's opening
        self._backed_up = _BACKED_UP_SLOTS if isinstance(load, Tape) else _BACKED_UP
        self._unanswered = 0
        self._was_held_back = False
        self._changed = threading.Condition()

    def run(self) -> None:
        if self._load.rpc.endswith("stream"):
            while not self._is_over():
                self._run_stream()
        else:
            self._run_calls()

    def _is_over(self) -> bool:
        table = self._table
        if table.interval_ns is None:
            return time.monotonic_ns() >= table.end_ns
        return self._next >= table.messages or time.monotonic_ns() > table.end_ns + _GRACE_NS

    def _wait_for_turn(self) -> int | None:
        """Return when the next message was meant to go, or None after a short while of waiting."""
        table = self._table
        with self._changed:
            if not self._changed.wait_for(lambda: self._unanswered < self._window, _POLL_S):
                return None
        if table.interval_ns is None:
            intended_ns = max(table.start_ns, time.monotonic_ns())
        else:
            intended_ns = table.start_ns + int(self._next * table.interval_ns)
        if (early_s := (intended_ns - time.monotonic_ns()) / 1e9) > 0:
            self._was_held_back = False
            time.sleep(min(early_s, _POLL_S))
        return intended_ns if early_s <= _POLL_S else None

    def _take(self, intended_ns: int) -> tuple[Sent, bytes]:
        message = self._player.message(self._next)
        self._next += self._table.lanes
        self._unanswered += 1
        self._was_held_back |= self._unanswered > self._backed_up
        return Sent(intended_ns, time.monotonic_ns(), self._was_held_back), message

    def _settle(self) -> None:
        with self._changed:
            self._unanswered -= 1
            self._changed.notify_all()

    def _run_calls(self) -> None:
        assert not isinstance(self._channel, str)
        name = "ScheduleBatch" if self._load.rpc == "batch" else "Schedule"
        method: Any = self._channel.unary_unary(f"/{SERVICE}/{name}")
        while not self._is_over():
            if (intended_ns := self._wait_for_turn()) is not None:
                with self._changed:
                    sent, message = self._take(intended_ns)
                call = method.future(message, timeout=self._table.timeout_s)
                call.add_done_callback(partial(self._finish_call, sent))
        with self._changed:
            self._changed.wait_for(lambda: self._unanswered == 0, self._table.timeout_s + 1)

    def _finish_call(self, sent: Sent, call: Any) -> None:
        now_ns = time.monotonic_ns()
        if call.code() == grpc.StatusCode.OK:
            self._tally.answered(sent, self._player.read(call.result()), now_ns)
        else:
            self._tally.failed(sent, call.code(), now_ns)
        self._settle()

    def _run_stream(self) -> None:
        """Run one stream until the timetable ends or the stream breaks."""
        waiting: deque[Sent] = deque()
        is_open, is_cell = True, isinstance(self._load, Tape)
        self._player = player = self._new_player()

        def messages() -> Iterator[bytes]:
            yield from player.opening
            while is_open and not self._is_over():
                if (intended_ns := self._wait_for_turn()) is not None:
                    with self._changed:
                        if not is_open:
                            return
                        sent, message = self._take(intended_ns)
                        waiting.append(sent)
                    yield message

        method: Any = (
            partial(local_replies, self._channel, is_cell)
            if isinstance(self._channel, str)
            else self._channel.stream_stream(RUN if is_cell else STREAM)
        )
        left_s = (self._table.end_ns - time.monotonic_ns()) / 1e9 + self._table.timeout_s
        code = grpc.StatusCode.UNAVAILABLE
        try:
            replies = method(messages(), timeout=max(left_s, 0))
            for reply in islice(replies, len(player.opening)):
                if (answer := player.read(reply)[0]).HasField("error"):
                    self.refusal = refusal_of(answer.error)
            for reply in replies:
                now_ns = time.monotonic_ns()
                self._tally.answered(waiting.popleft(), player.read(reply), now_ns)
                self._settle()
        except (grpc.RpcError, SchedulerError) as error:
            code = error.code if isinstance(error, SchedulerError) else error.code()
            time.sleep(_POLL_S)
        with self._changed:
            is_open = False
            # What fell due while there was no stream has failed too.
            while self._is_due():
                waiting.append(self._take(time.monotonic_ns())[0])
        for sent in waiting:
            self._tally.failed(sent, code, time.monotonic_ns())
            self._settle()

    def _is_due(self) -> bool:
        table = self._table
        if table.interval_ns is None or self._is_over():
            return False
        return table.start_ns + self._next * table.interval_ns <= time.monotonic_ns()
