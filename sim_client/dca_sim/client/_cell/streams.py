"""One cell's stream to one replica, over gRPC or the local socket. Messages are bytes."""

import queue
import socket
import threading
import time
from abc import ABC, abstractmethod
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from dca._framing import Messages, OversizedError, framed
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import MOST_ANSWER_BYTES, Tls, local_path, open_channel
from dca_sim.client._connection.failover import too_late
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of, refusal_of

_RUN = "/dca.v1.CellService/Run"
_READ_BYTES = 2**17
_QUIETLY = getattr(socket, "MSG_NOSIGNAL", 0)  # a host may not ignore SIGPIPE
_NO_CELLS = (grpc.StatusCode.UNIMPLEMENTED, "this server has no CellService")


class CellStream(ABC):
    """Each method raises `SchedulerError` once the stream has ended, or its time is up."""

    @abstractmethod
    def send(self, message: bytes, until_s: float) -> None: ...

    @abstractmethod
    def receive(self, until_s: float) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...


def open_stream(address: str, tls: Tls | None, until_s: float) -> CellStream:
    path = local_path(address)
    return _LocalStream(path, until_s) if path else _GrpcStream(open_channel(address, tls))


class _GrpcStream(CellStream):
    """A thread reads it, since gRPC's own read takes no timeout."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bytes | SchedulerError] = queue.SimpleQueue()
        method: Any = channel.stream_stream(_RUN)
        self._call = method(iter(self._unsent.get, None))
        threading.Thread(target=self._read, args=(channel,), name="dca-cell", daemon=True).start()

    def _read(self, channel: grpc.Channel) -> None:
        with channel:
            try:
                for answer in self._call:
                    self._answers.put(answer)
                self._answers.put(SchedulerError(*STREAM_ENDED))
            except grpc.RpcError as error:
                is_unknown = error.code() == grpc.StatusCode.UNIMPLEMENTED
                self._answers.put(SchedulerError(*_NO_CELLS) if is_unknown else error_of(error))

    def send(self, message: bytes, until_s: float) -> None:
        self._unsent.put(message)

    def receive(self, until_s: float) -> bytes:
        try:
            answer = self._answers.get(timeout=min(max(until_s - time.monotonic(), 0), 1e6))
        except queue.Empty:
            raise too_late() from None
        if isinstance(answer, SchedulerError):
            raise answer
        return answer

    def close(self) -> None:
        self._call.cancel()
        self._unsent.put(None)


class _LocalStream(CellStream):
    def __init__(self, path: str, until_s: float) -> None:
        self._socket, self._messages = socket.socket(socket.AF_UNIX), Messages(MOST_ANSWER_BYTES)
        try:
            self._open(path, until_s)
        except SchedulerError:
            self.close()
            raise

    def _open(self, path: str, until_s: float) -> None:
        try:
            self._wait_until(until_s)
            self._socket.connect(path)
        except OSError as error:
            cause = f"cannot connect to local:{path}: {error.strerror or error}"
            raise SchedulerError(grpc.StatusCode.UNAVAILABLE, cause) from None
        self.send(pb.ScheduleRequest(run_cell=True).SerializeToString(), until_s)
        if answer := self.receive(until_s):
            try:
                response = pb.ScheduleResponse.FromString(answer)
            except DecodeError:
                raise SchedulerError(*_NO_CELLS) from None
            is_last_word = response.HasField("error") and not response.compute_ns
            raise refusal_of(response.error) if is_last_word else SchedulerError(*_NO_CELLS)

    def _wait_until(self, until_s: float) -> None:
        self._socket.settimeout(min(max(until_s - time.monotonic(), 1e-6), 1e6))

    def send(self, message: bytes, until_s: float) -> None:
        try:
            self._wait_until(until_s)
            self._socket.sendall(framed(message), _QUIETLY)
        except TimeoutError:
            raise too_late() from None
        except OSError:
            pass  # reading will say why

    def receive(self, until_s: float) -> bytes:
        try:
            while (message := self._messages.take()) is None:
                self._wait_until(until_s)
                if not (data := self._socket.recv(_READ_BYTES)):
                    raise SchedulerError(*STREAM_ENDED)
                self._messages.received += data
        except TimeoutError:
            raise too_late() from None
        except (OSError, OversizedError):
            raise SchedulerError(*STREAM_ENDED) from None
        return message

    def close(self) -> None:
        self._socket.close()
