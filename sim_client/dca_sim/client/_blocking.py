"""The client for plain callers."""

import queue
import threading
import time
from functools import cached_property
from typing import Self

import grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from dca_sim.client._base import DESCRIBE_TIMEOUT_S, ClientBase
from dca_sim.client._connection import POLL_S, health_fault, not_serving, open_channel
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of
from dca_sim.client._failover import Unanswered, too_late
from dca_sim.client._requests import SlotLike


class _Stream:
    """One ScheduleStream call. A thread reads it, since gRPC's own read takes no timeout."""

    def __init__(self, channel: grpc.Channel) -> None:
        self.unanswered = Unanswered()
        self._requests: queue.SimpleQueue[pb.ScheduleRequest | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[pb.ScheduleResponse | SchedulerError] = queue.SimpleQueue()
        self._call = SchedulerServiceStub(channel).ScheduleStream(iter(self._requests.get, None))
        threading.Thread(target=self._read, name="dca-stream", daemon=True).start()

    def _read(self) -> None:
        try:
            for response in self._call:
                self._answers.put(response)
            self._answers.put(SchedulerError(*STREAM_ENDED))
        except grpc.RpcError as error:
            self._answers.put(error_of(error))

    def exchange(
        self, request: pb.ScheduleRequest, deadline_s: float
    ) -> pb.ScheduleResponse | None:
        """Return None at the deadline. Answers to earlier requests are dropped on the way."""
        is_sent = False
        while True:
            if not is_sent and self.unanswered.has_room():
                self.unanswered.add()
                self._requests.put(request)
                is_sent = True
            try:
                answer = self._answers.get(timeout=max(0, deadline_s - time.monotonic()))
            except queue.Empty:
                return None
            if isinstance(answer, SchedulerError):
                raise answer
            if self.unanswered.answer_is_last() and is_sent:
                return answer

    def close(self) -> None:
        self._call.cancel()
        self._requests.put(None)


class SchedulerClient(ClientBase):
    """One cell's stream to the service, for one thread at a time.

    It numbers the frames, carries `previous` along, and reconnects by itself.
    """

    _stream: _Stream | None = None

    @cached_property
    def _channels(self) -> dict[str, grpc.Channel]:
        return {each: open_channel(each, self._failover.tls) for each in self._failover.addresses}

    def wait_until_serving(self, timeout_s: float = 120.0) -> None:
        """Return once a replica is ready. A server's first start takes a minute to compile."""
        failover, deadline_s = self._failover, time.monotonic() + timeout_s
        while fault := health_fault(self._channels[failover.address], min(timeout_s, 5)):
            if time.monotonic() > deadline_s:
                raise not_serving(failover.addresses, timeout_s, fault)
            failover.move_on()
            time.sleep(POLL_S)

    def describe(self) -> pb.DescribeResponse:
        for _ in self._failover.addresses:
            stub = SchedulerServiceStub(self._channels[self._failover.address])
            try:
                return stub.Describe(pb.DescribeRequest(), timeout=DESCRIBE_TIMEOUT_S)
            except grpc.RpcError as error:
                failure = error_of(error)
                self._failover.move_on()
        raise failure

    def schedule(
        self,
        *,
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.Decision:
        """Decide the next frame. `columns` are those of `Users`: `id`, `queue_bits` and so on."""
        request = self._builder.build(columns, channel, power_over_noise_db)
        return self._conclude(request, self._answer_to(request))

    def schedule_slot(
        self,
        slot: SlotLike,
        *,
        frame: int | None = None,
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.SlotDecision:
        """Decide one NR slot. `SlotTracker.reports` gives all but `slot`."""
        request = self._builder.build_slot(slot, frame, columns, channel, power_over_noise_db)
        return self._conclude_slot(request, self._answer_to(request))

    def _answer_to(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse | SchedulerError:
        try:
            return self.send(request)
        except SchedulerError as error:
            return error

    def send(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        """Send a request as it is, and return its response, which may hold an `error`."""
        failover, deadline_s = self._failover, time.monotonic() + self.timeout_s
        while True:
            if self._stream is None:
                time.sleep(failover.pause_s(deadline_s))
                if failover.certificates_changed():
                    self.close()
                self._stream = _Stream(self._channels[failover.address])
            try:
                response = self._stream.exchange(request, deadline_s)
            except SchedulerError as error:
                self._drop_stream()
                failover.failed(error)
                continue
            if response is not None:
                failover.succeeded()
                return response
            if self._stream.unanswered.is_stalled():
                self.close()  # a new connection may reach another replica of the same name
                failover.move_on()
            raise too_late()

    def _drop_stream(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None

    def close(self) -> None:
        self._drop_stream()
        for channel in vars(self).pop("_channels", {}).values():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
