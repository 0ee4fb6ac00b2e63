"""Which replica to ask, and when to ask again. Both clients go by these rules."""

import random
import time
from collections import deque
from collections.abc import Sequence

import grpc

from dca_sim.client._connection import Tls, read_pems, split_addresses
from dca_sim.client._errors import SchedulerError, SimError

_Code = grpc.StatusCode
# How a broken stream ends, directly or behind a proxy. Asking again is always safe.
_TRANSIENT = (_Code.UNAVAILABLE, _Code.INTERNAL, _Code.CANCELLED, _Code.UNKNOWN)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 1.0
_MOST_LATE = 4
_STALLED_S = 1.0


def too_late() -> SchedulerError:
    return SchedulerError(_Code.DEADLINE_EXCEEDED, "no answer came in time")


class Unanswered:
    """A stream's requests in flight. Answers come in order, so counting tells late from fresh.

    A stream outlives a missed deadline, since opening another may take longer than a frame.
    """

    def __init__(self) -> None:
        self._sent_at_s: deque[float] = deque()

    def has_room(self) -> bool:
        return len(self._sent_at_s) < _MOST_LATE

    def add(self) -> None:
        self._sent_at_s.append(time.monotonic())

    def answer_is_last(self) -> bool:
        self._sent_at_s.popleft()
        return not self._sent_at_s

    def is_stalled(self) -> bool:
        return bool(self._sent_at_s) and time.monotonic() - self._sent_at_s[0] > _STALLED_S


class Failover:
    def __init__(self, addresses: str | Sequence[str], tls: Tls | None) -> None:
        self.addresses, self.tls = split_addresses(addresses), tls
        self._pems = read_pems(tls)
        self._random = random.Random()  # our own, so that an emulator's seed is left alone
        self._current = self._random.randrange(len(self.addresses))
        self._failures = 0
        self._retry_at_s = 0.0
        self._last_error = too_late()

    @property
    def address(self) -> str:
        return self.addresses[self._current]

    def move_on(self) -> None:
        self._current = (self._current + 1) % len(self.addresses)

    def succeeded(self) -> None:
        self._failures = 0

    def failed(self, error: SchedulerError) -> None:
        """Move to the next replica, and raise `error` unless another try may help.

        Once every replica has failed, tries are spaced by a doubling, capped and jittered pause.
        """
        self.move_on()
        self._failures += 1
        self._last_error = error
        if (rounds := self._failures - len(self.addresses)) > 0:
            pause_s = min(_FIRST_PAUSE_S * 2 ** min(rounds - 1, 20), _LONGEST_PAUSE_S)
            self._retry_at_s = time.monotonic() + pause_s * self._random.uniform(0.5, 1)
        another_may_have_room = error.code == _Code.RESOURCE_EXHAUSTED and rounds < 0
        if error.code not in _TRANSIENT and not another_may_have_room:
            raise error

    def pause_s(self, deadline_s: float) -> float:
        """Return how long to wait before connecting; raise the last error if that is too long."""
        now_s = time.monotonic()
        if self._failures and max(now_s, self._retry_at_s) >= deadline_s:
            raise SchedulerError(self._last_error.code, self._last_error.message)
        return max(0.0, self._retry_at_s - now_s)

    def certificates_changed(self) -> bool:
        try:
            before, self._pems = self._pems, read_pems(self.tls)
        except SimError:  # in the middle of a renewal
            return False
        return before != self._pems
