"""A stream on the server's local socket. It never blocks, and has no thread."""

import math
import select
import socket
import time
from collections.abc import Sequence

import grpc
from google.protobuf.message import DecodeError

from dca._framing import Messages, OversizedError, framed
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import MOST_ANSWER_BYTES, local_path
from dca_sim.client._connection.failover import Event, Stream, too_late
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, refusal_of

_READ_BYTES = 2**16
_SELECT_LIMIT = 1024  # of a descriptor's number
_QUIETLY = getattr(socket, "MSG_NOSIGNAL", 0)  # a host may not ignore SIGPIPE


class LocalStream(Stream):
    def __init__(self, address: str) -> None:
        super().__init__(address)
        self.is_greeted = True  # no balancer stands between
        self.socket, self.unsent = socket.socket(socket.AF_UNIX), bytearray()
        self._messages = Messages(MOST_ANSWER_BYTES)
        self._failure: SchedulerError | None = None
        self.socket.setblocking(False)
        try:
            self.socket.connect(local_path(address) or "")
        except OSError as error:
            self._failure = _unavailable(f"cannot connect to {address}: {error.strerror or error}")

    @property
    def unread_bytes(self) -> int:
        return len(self._messages.received)

    def send(self, message: bytes) -> None:
        self.unsent += framed(message)
        self.flush()

    def flush(self) -> None:
        try:
            del self.unsent[: self.socket.send(self.unsent, _QUIETLY)]
        except BlockingIOError:
            pass
        except OSError:  # reading will say why
            self.unsent.clear()

    def read(self) -> None:
        try:
            if data := self.socket.recv(_READ_BYTES):
                self._messages.received += data
                return
        except BlockingIOError:
            return
        except OSError:
            pass
        self._failure = self._failure or SchedulerError(*STREAM_ENDED)

    def take_bytes(self) -> bytes | SchedulerError | None:
        """Return the next message of those that have been read."""
        try:
            message = self._messages.take()
        except OversizedError:
            return self._foreign()
        return self._failure if message is None else message

    def _foreign(self) -> SchedulerError:
        return _unavailable(f"{self.address} is no scheduler's --listen-local socket")

    def wait(self, wait_s: float) -> None:
        """Send and read what can be. It may return before the time is up."""
        numbers = [self.socket.fileno()]
        is_readable = _readable(numbers, numbers if self.unsent else [], min(wait_s, 60))
        if self.unsent:
            self.flush()
        if is_readable:
            self.read()

    def take(self) -> pb.ScheduleResponse | SchedulerError | None:
        if not isinstance(message := self.take_bytes(), bytes):
            return message
        try:
            answer = pb.ScheduleResponse.FromString(message)
        except DecodeError:
            answer = pb.ScheduleResponse()
        if (kind := answer.WhichOneof("result")) is None:
            return self._foreign()
        return refusal_of(answer.error) if kind == "error" and not answer.compute_ns else answer

    def close(self) -> None:
        self.socket.close()


def next_event(streams: Sequence[LocalStream], wait_s: float) -> Event | None:
    """It may return None before the time is up."""
    for stream in streams:
        if (answer := stream.take()) is not None:
            return stream, answer
    by_number = {stream.socket.fileno(): stream for stream in streams}
    sending = [number for number, stream in by_number.items() if stream.unsent]
    readable = _readable([*by_number], sending, min(wait_s, 60))
    for number in sending:
        by_number[number].flush()
    for number in readable:
        (stream := by_number[number]).read()
        if (answer := stream.take()) is not None:
            return stream, answer
    return None


def _readable(reading: list[int], sending: list[int], wait_s: float) -> list[int]:
    """`select` waits to the microsecond, and `poll` takes any descriptor."""
    if max(reading) < _SELECT_LIMIT:
        return select.select(reading, sending, [], wait_s)[0]
    poll = select.poll()
    for number in reading:
        poll.register(number, select.POLLIN | select.POLLOUT * (number in sending))
    return [number for number, _ in poll.poll(math.ceil(1e3 * wait_s))]


def local_description(address: str, timeout_s: float) -> pb.DescribeResponse:
    """It comes only once the server is serving."""
    stream, deadline_s = LocalStream(address), time.monotonic() + timeout_s
    with stream.socket:
        stream.send(pb.ScheduleRequest(describe=True).SerializeToString())
        while (event := next_event([stream], max(0, deadline_s - time.monotonic()))) is None:
            if time.monotonic() > deadline_s:
                raise too_late()
    if isinstance(answer := event[1], SchedulerError):
        raise answer
    return answer.description


def _unavailable(cause: str) -> SchedulerError:
    return SchedulerError(grpc.StatusCode.UNAVAILABLE, cause)
