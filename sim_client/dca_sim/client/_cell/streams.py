"""One cell's stream to one replica, over gRPC or the local socket. Messages are bytes."""

import queue
import socket
import threading
import time
from abc import ABC, abstractmethod
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import Tls, local_path, open_channel
from dca_sim.client._connection.local import LocalStream
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of, refusal_of

RUN = "/dca.v1.CellService/Run"
RUN_LOCALLY = pb.ScheduleRequest(run_cell=True).SerializeToString()
SEND_BUFFER_BYTES = 2**21  # or as much as the system allows: an uplink slot's SRS is large
_NO_CELLS = (grpc.StatusCode.UNIMPLEMENTED, "this server has no CellService")


class CellStream(ABC):
    @abstractmethod
    def send(self, message: bytes) -> None:
        """It never blocks."""

    @abstractmethod
    def receive(self, until_s: float) -> bytes | None:
        """None: the time is up. It raises `SchedulerError` once the stream has ended."""

    @abstractmethod
    def close(self) -> None: ...


def open_stream(address: str, tls: Tls | None) -> CellStream:
    """It does not wait for the replica."""
    return _LocalStream(address) if local_path(address) else _GrpcStream(open_channel(address, tls))


class _GrpcStream(CellStream):
    """A thread reads it, since gRPC's own read takes no timeout."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bytes | SchedulerError] = queue.SimpleQueue()
        method: Any = channel.stream_stream(RUN)
        self._call = method(iter(self._unsent.get, None))
        threading.Thread(target=self._read, args=(channel,), name="dca-cell", daemon=True).start()

    def _read(self, channel: grpc.Channel) -> None:
        with channel:
            try:
                for answer in self._call:
                    self._answers.put(answer)
                self._answers.put(SchedulerError(*STREAM_ENDED))
            except grpc.RpcError as error:
                failure = error_of(error)
                is_unknown = failure.code == grpc.StatusCode.UNIMPLEMENTED
                self._answers.put(SchedulerError(*_NO_CELLS) if is_unknown else failure)

    def send(self, message: bytes) -> None:
        self._unsent.put(message)

    def receive(self, until_s: float) -> bytes | None:
        try:
            answer = self._answers.get(timeout=min(max(until_s - time.monotonic(), 0), 1e6))
        except queue.Empty:
            return None
        if isinstance(answer, SchedulerError):
            raise SchedulerError(answer.code, answer.message)  # a new one is in no cycle with us
        return answer

    def close(self) -> None:
        self._call.cancel()
        self._unsent.put(None)


class _LocalStream(CellStream):
    def __init__(self, address: str) -> None:
        self._stream, self._is_running = LocalStream(address), False
        self._stream.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        self._stream.send(RUN_LOCALLY)

    def send(self, message: bytes) -> None:
        self._stream.send(message)

    def receive(self, until_s: float) -> bytes | None:
        if not self._is_running:
            if (answer := self._next(until_s)) is None:
                return None
            check_opening(answer)
            self._is_running = True
        return self._next(until_s)

    def _next(self, until_s: float) -> bytes | None:
        has_time = True
        while (message := self._stream.take_bytes()) is None:
            unread_bytes = self._stream.unread_bytes
            if not has_time:
                return None
            self._stream.wait(max(until_s - time.monotonic(), 0))
            has_time = time.monotonic() < until_s or self._stream.unread_bytes > unread_bytes
        if isinstance(message, SchedulerError):
            raise message
        return message

    def close(self) -> None:
        self._stream.close()


def check_opening(answer: bytes) -> None:
    """A server that will run the cell answers with an empty message."""
    if answer:
        try:
            response = pb.ScheduleResponse.FromString(answer)
        except DecodeError:
            raise SchedulerError(*_NO_CELLS) from None
        is_last_word = response.HasField("error") and not response.compute_ns
        raise refusal_of(response.error) if is_last_word else SchedulerError(*_NO_CELLS)
