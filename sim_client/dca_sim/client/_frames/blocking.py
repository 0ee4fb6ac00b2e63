"""The client for plain callers."""

import queue
import threading
import time
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection import discovery
from dca_sim.client._connection.channels import POLL_S, STREAM, local_path, open_channel
from dca_sim.client._connection.failover import Event, Stream
from dca_sim.client._connection.local import LocalStream, next_event
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of
from dca_sim.client._frames.base import GREETING_POLL_S, GREETING_S, ClientBase
from dca_sim.client._frames.requests import SlotLike

_TURN_S = 0.001


class _GrpcStream(Stream):
    """One ScheduleStream call. A thread reads it, since gRPC's own read takes no timeout."""

    def __init__(
        self, address: str, channel: grpc.Channel, events: queue.SimpleQueue[Event]
    ) -> None:
        super().__init__(address)
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        method: Any = channel.stream_stream(STREAM, None, pb.ScheduleResponse.FromString)
        self._call = method(iter(self._messages.get, None))
        threading.Thread(
            target=self._read, args=(channel, events), name="dca-stream", daemon=True
        ).start()

    def _read(self, channel: grpc.Channel, events: queue.SimpleQueue[Event]) -> None:
        with channel:
            try:
                self._call.initial_metadata()
                self.is_greeted = True
                for response in self._call:
                    events.put((self, response))
                events.put((self, SchedulerError(*STREAM_ENDED)))
            except grpc.RpcError as error:
                events.put((self, error_of(error)))

    def send(self, message: bytes) -> None:
        self._messages.put(message)

    def close(self) -> None:
        self._call.cancel()
        self._messages.put(None)


class SchedulerClient(ClientBase):
    """One cell's stream to the service, for one thread at a time.

    It numbers the frames, carries `previous` along, and reconnects by itself.
    """

    @cached_property
    def _events(self) -> queue.SimpleQueue[Event]:
        return queue.SimpleQueue()

    def _open_stream(self, address: str, is_spare: bool) -> Stream:
        if local_path(address):
            return LocalStream(address)
        return _GrpcStream(address, open_channel(address, self._tls, is_spare), self._events)

    def wait_until_serving(self, timeout_s: float = 120.0) -> None:
        """Return once a replica is ready. A first start compiles for up to a minute."""
        tries = discovery.readiness(self._failover, self._tls, timeout_s)
        while not next(tries):
            time.sleep(POLL_S)
        until_s = time.monotonic() + GREETING_S
        while self._awaits_greeting(until_s):
            time.sleep(GREETING_POLL_S)

    def describe(self) -> pb.DescribeResponse:
        return discovery.describe(self._failover, self._tls)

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
        explain: bool = False,
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.SlotDecision:
        """Decide one NR slot. `SlotTracker.reports` gives all but `slot` and `explain`."""
        request = self._builder.build_slot(slot, frame, columns, channel, power_over_noise_db)
        request.explain = explain
        return self._conclude_slot(request, self._answer_to(request))

    def _answer_to(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse | SchedulerError:
        try:
            return self.send(request)
        except SchedulerError as error:
            return error

    def send(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        """Send a request as it is, and return its response, which may hold an `error`."""
        self._failover.begin(request, self.timeout_s)
        while True:
            event = self._next_event(self._failover.advance())
            if event and (response := self._failover.take(event)) is not None:
                return response

    def _next_event(self, wait_s: float) -> Event | None:
        """Streams of both kinds take turns, since they share nothing to wait on."""
        streams = self._failover.streams
        if local := [each for each in streams if isinstance(each, LocalStream)]:
            if len(local) == len(streams):
                return next_event(local, wait_s)
            if event := next_event(local, 0):
                return event
            wait_s = min(wait_s, _TURN_S)
        with suppress(queue.Empty):
            return self._events.get(timeout=wait_s)
        return None

    def close(self) -> None:
        self._failover.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
