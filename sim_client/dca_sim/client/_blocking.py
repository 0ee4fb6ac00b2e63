"""The client for plain callers."""

import queue
import threading
from collections.abc import Iterable
from typing import Self

import grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from dca_sim.client._connection import open_channel, wait_until_serving
from dca_sim.client._errors import SchedulerError, decision_of
from dca_sim.client._requests import CellLike, PolicyLike, RequestBuilder


class _Stream:
    """One ScheduleStream call. A thread reads it, since gRPC's own read takes no timeout."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._requests: queue.SimpleQueue[pb.ScheduleRequest | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[pb.ScheduleResponse | SchedulerError] = queue.SimpleQueue()
        self._call = SchedulerServiceStub(channel).ScheduleStream(iter(self._requests.get, None))
        threading.Thread(target=self._read, name="dca-stream", daemon=True).start()

    def _read(self) -> None:
        try:
            for response in self._call:
                self._answers.put(response)
            self._answers.put(SchedulerError(grpc.StatusCode.UNAVAILABLE, "the stream ended"))
        except grpc.RpcError as error:
            self._answers.put(SchedulerError(error.code(), error.details() or ""))

    def exchange(self, request: pb.ScheduleRequest, timeout_s: float) -> pb.ScheduleResponse:
        self._requests.put(request)
        try:
            answer = self._answers.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            raise SchedulerError(grpc.StatusCode.DEADLINE_EXCEEDED, "no answer in time") from None
        if isinstance(answer, SchedulerError):
            raise answer
        return answer

    def close(self) -> None:
        self._call.cancel()
        self._requests.put(None)


class SchedulerClient:
    """One cell's stream to the service. It numbers the frames and carries `previous` along.

    `cell` and `policy` are the contract's messages, or dicts of their fields; a policy may be
    just its name. Use a client from one thread at a time.
    """

    def __init__(
        self,
        address: str,
        cell: CellLike,
        policy: PolicyLike = None,
        *,
        cell_id: str = "",
        timeout_s: float = 5.0,
    ) -> None:
        self._builder = RequestBuilder(cell, policy, cell_id)
        self._address = address
        self._timeout_s = timeout_s
        self._channel = open_channel(address)
        self._stream: _Stream | None = None

    def wait_until_serving(self, timeout_s: float = 120.0) -> None:
        """Return once the server is ready. Its first start takes a minute to compile."""
        wait_until_serving(self._channel, self._address, timeout_s)

    def describe(self) -> pb.DescribeResponse:
        stub = SchedulerServiceStub(self._channel)
        try:
            return stub.Describe(pb.DescribeRequest(), timeout=max(self._timeout_s, 5.0))
        except grpc.RpcError as error:
            raise SchedulerError(error.code(), error.details() or "") from None

    def schedule(
        self,
        *,
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.Decision:
        """Decide the next frame. `columns` are those of `Users`: `id`, `queue_bits` and so on."""
        request = self._builder.build(columns, channel, power_over_noise_db)
        return self._builder.remember(request, decision_of(self.send(request)))

    def record_delivery(self, bits: Iterable[float]) -> None:
        """Say what each user of the last decision really got, for `pf`'s served rates.

        Without this, each is taken to have got what the decision expected.
        """
        self._builder.record_delivery(bits)

    def send(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        """Send a request as it is, and return its response, which may hold an `error`."""
        self._stream = self._stream or _Stream(self._channel)
        try:
            return self._stream.exchange(request, self._timeout_s)
        except BaseException:
            self._drop_stream()  # so that a late answer cannot reach the next frame
            raise

    def _drop_stream(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None

    def close(self) -> None:
        self._drop_stream()
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
