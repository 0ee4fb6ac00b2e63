"""Which replicas to ask, and when. Both clients go by these rules, and only do the waiting.

A replica that hangs looks like a slow one. So when a stream has been silent for longer than its
answer should take, the request also goes out on a spare one, to the next address. Asking twice is
safe. Whichever stream answers first is kept.
"""

import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import grpc

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import split_addresses
from dca_sim.client._errors import SchedulerError

_Code = grpc.StatusCode
# How a broken stream ends, directly or behind a proxy.
TRANSIENT = (_Code.UNAVAILABLE, _Code.INTERNAL, _Code.CANCELLED, _Code.UNKNOWN)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 1.0
_MOST_LATE, _MOST_STREAMS = 4, 4
_USUAL_BUDGET_US, _SEARCH_SHARE = 5000, 0.8  # the server's: of the timeout
_LEAST_GRACE_S, _MOST_GRACE_S = 0.01, 2.0
_FADING = 0.9  # of the slowest decision's time, with each answer
_LONGEST_TIMEOUT_US = 2**32 - 1


class Stream(ABC):
    """Answers come in order, so counting them tells a late one from a fresh one.

    A stream outlives a missed deadline, since opening another may take longer than a frame.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self.is_greeted = False  # by a replica that is alive
        self.has_request = False  # the one that is being waited for
        self.unanswered = 0
        self.silent_since_s = 0.0

    @abstractmethod
    def send(self, message: bytes) -> None:
        """It must not block."""

    @abstractmethod
    def close(self) -> None: ...


Event = tuple[Stream, pb.ScheduleResponse | SchedulerError]  # an error ends its stream


class Failover:
    def __init__(
        self, addresses: str | Sequence[str], open_stream: Callable[[str, bool], Stream]
    ) -> None:
        """`open_stream` is given the address, and whether the stream is a spare."""
        self.addresses, self._open_stream = split_addresses(addresses), open_stream
        self.streams: list[Stream] = []  # the oldest first
        self._random = random.Random()  # our own, so that an emulator's seed is left alone
        self._current = self._random.randrange(len(self.addresses))
        self._failures, self._last_error = 0, too_late()
        self._retry_at_s = self._spare_at_s = self._slowest_s = 0.0

    @property
    def address(self) -> str:
        return self.addresses[self._current]

    def move_on(self) -> None:
        self._current = (self._current + 1) % len(self.addresses)

    def connect(self) -> None:
        if not self.streams:
            self.streams.append(self._open_stream(self.address, False))

    def begin(self, request: pb.ScheduleRequest, timeout_s: float) -> None:
        self._message, self._deadline_s = request.SerializeToString(), time.monotonic() + timeout_s
        self._own_timeout_us = request.timeout_us or _LONGEST_TIMEOUT_US
        budget_s = (request.policy.budget_us or _USUAL_BUDGET_US) / 1e6
        expected_s = min(max(budget_s, 2 * self._slowest_s), _SEARCH_SHARE * timeout_s)
        self._grace_s = min(max((timeout_s - expected_s) / 4, _LEAST_GRACE_S), _MOST_GRACE_S)
        self._patience_s = expected_s + self._grace_s
        # A late answer may be waiting already, so the stream is heard first.
        self._spare_at_s = max(
            self._spare_at_s, time.monotonic() + min(timeout_s / 2, _LEAST_GRACE_S)
        )
        for stream in self.streams:
            stream.has_request = False

    def advance(self) -> float:
        """Open and send what is due. Return how long to wait for an event; raise at the end."""
        now_s = time.monotonic()
        if not self.streams:
            if self._failures and max(now_s, self._retry_at_s) >= self._deadline_s:
                raise SchedulerError(self._last_error.code, self._last_error.message)
            if now_s < self._retry_at_s:
                return self._retry_at_s - now_s
            self.connect()
        if now_s >= self._deadline_s:
            raise too_late()
        if self.streams[0].unanswered and now_s >= self._next_spare_s():
            self._open_spare(now_s)
        for stream in self.streams:
            if not stream.has_request and stream.unanswered < _MOST_LATE:
                self._send(stream, now_s)
        return max(0.0, min(self._deadline_s, self._next_spare_s()) - time.monotonic())

    def _next_spare_s(self) -> float:
        """A balancer may pick the same replica again, so spares follow until one is greeted."""
        first, *spares = self.streams
        heard = [each.silent_since_s + 4 * self._patience_s for each in spares if each.is_greeted]
        return max(first.silent_since_s + self._patience_s, self._spare_at_s, *heard)

    def _open_spare(self, now_s: float) -> None:
        if len(self.streams) == _MOST_STREAMS:
            self.streams.pop(1).close()
        self.move_on()
        if self.address == self.streams[0].address:
            self.move_on()
        self.streams.append(self._open_stream(self.address, True))
        silent_s = now_s - self.streams[0].silent_since_s  # tries thin out as a silence goes on
        self._spare_at_s = now_s + min(max(silent_s / 8, self._grace_s / 4, _LEAST_GRACE_S), 0.5)

    def _send(self, stream: Stream, now_s: float) -> None:
        left_us = min(1e6 * (self._deadline_s - now_s), self._own_timeout_us)
        timeout = pb.ScheduleRequest(timeout_us=max(1, int(left_us)))
        if not stream.unanswered:
            stream.silent_since_s = now_s
        stream.has_request, stream.unanswered = True, stream.unanswered + 1
        stream.send(self._message + timeout.SerializeToString())  # joined messages merge

    def take(self, event: Event) -> pb.ScheduleResponse | None:
        """Return the response that is being waited for, if this is it."""
        stream, answer = event
        if stream not in self.streams:
            return None
        if isinstance(answer, SchedulerError):
            self._failed(stream, answer)
            return None
        if len(self.streams) > 1:
            self.streams.remove(stream)
            self.close()
            self.streams, self._current = [stream], self.addresses.index(stream.address)
        now_s = time.monotonic()
        self._failures = 0
        self._slowest_s = max(answer.compute_ns / 1e9, _FADING * self._slowest_s)
        stream.unanswered, stream.silent_since_s = stream.unanswered - 1, now_s
        return answer if stream.has_request and not stream.unanswered else None

    def _failed(self, stream: Stream, error: SchedulerError) -> None:
        self.streams.remove(stream)
        stream.close()
        if self.streams:
            return
        self.move_on()
        self._failures, self._last_error = self._failures + 1, error
        if (rounds := self._failures - len(self.addresses)) > 0:
            self._retry_at_s = time.monotonic() + retry_pause_s(rounds, self._random)
        another_may_have_room = error.code == _Code.RESOURCE_EXHAUSTED and rounds < 0
        if error.code not in TRANSIENT and not another_may_have_room:
            raise error

    def close(self) -> None:
        while self.streams:
            self.streams.pop().close()
        self._spare_at_s = 0.0


def retry_pause_s(rounds: int, jitter: random.Random) -> float:
    """Once every replica has failed, tries are spaced by a doubling, capped, jittered pause."""
    pause_s = min(_FIRST_PAUSE_S * 2 ** min(rounds - 1, 20), _LONGEST_PAUSE_S)
    return float(pause_s * jitter.uniform(0.5, 1) * (rounds > 0))


def too_late() -> SchedulerError:
    return SchedulerError(_Code.DEADLINE_EXCEEDED, "no answer came in time")
