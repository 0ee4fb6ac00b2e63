"""The client for asyncio callers."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection import discovery
from dca_sim.client._connection.channels import POLL_S, STREAM, local_path, open_async_channel
from dca_sim.client._connection.failover import Event, Stream
from dca_sim.client._connection.local import LocalStream
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of
from dca_sim.client._frames.base import GREETING_POLL_S, GREETING_S, ClientBase
from dca_sim.client._frames.requests import SlotLike


class _GrpcStream(Stream):
    """One ScheduleStream call. A task reads it, since cancelling a read would end the call."""

    def __init__(
        self, address: str, channel: grpc.aio.Channel, events: asyncio.Queue[Event]
    ) -> None:
        super().__init__(address)
        self._messages: asyncio.Queue[bytes] = asyncio.Queue()
        method: Any = channel.stream_stream(STREAM, None, pb.ScheduleResponse.FromString)
        self._call = method(self._outgoing())
        self.reader = asyncio.create_task(self._read(channel, events))

    async def _outgoing(self) -> AsyncIterator[bytes]:
        while True:
            yield await self._messages.get()

    async def _read(self, channel: grpc.aio.Channel, events: asyncio.Queue[Event]) -> None:
        failure = SchedulerError(*STREAM_ENDED)
        try:
            await self._call.initial_metadata()
            self.is_greeted = True
            async for response in self._call:
                events.put_nowait((self, response))
        except grpc.RpcError as error:
            failure = error_of(error)
        finally:
            events.put_nowait((self, failure))
            await channel.close()

    def send(self, message: bytes) -> None:
        self._messages.put_nowait(message)

    def close(self) -> None:
        self._call.cancel()


class _WatchedStream(LocalStream):
    """The event loop watches its socket."""

    def __init__(self, address: str, events: asyncio.Queue[Event]) -> None:
        super().__init__(address)
        self._events, self._loop = events, asyncio.get_running_loop()
        self._loop.add_reader(self.socket, self._hand_on)

    def _hand_on(self) -> None:
        self.read()
        while (answer := self.take()) is not None:
            self._events.put_nowait((self, answer))
            if isinstance(answer, SchedulerError):
                self._loop.remove_reader(self.socket)
                return

    def flush(self) -> None:
        super().flush()
        if self.unsent:
            self._loop.add_writer(self.socket, self.flush)
        else:
            self._loop.remove_writer(self.socket)

    def close(self) -> None:
        self._loop.remove_reader(self.socket)
        self._loop.remove_writer(self.socket)
        super().close()


class AsyncSchedulerClient(ClientBase):
    """As `SchedulerClient`, with coroutines, for one task at a time. Deadlines have ms grain."""

    @cached_property
    def _events(self) -> asyncio.Queue[Event]:
        return asyncio.Queue()

    @cached_property
    def _readers(self) -> set[asyncio.Task[None]]:
        return set()

    def _open_stream(self, address: str, is_spare: bool) -> Stream:
        if local_path(address):
            return _WatchedStream(address, self._events)
        stream = _GrpcStream(
            address, open_async_channel(address, self._tls, is_spare), self._events
        )
        self._readers.add(stream.reader)
        stream.reader.add_done_callback(self._readers.discard)
        return stream

    async def wait_until_serving(self, timeout_s: float = 120.0) -> None:
        tries = discovery.readiness(self._failover, self._tls, timeout_s)
        while not await asyncio.to_thread(next, tries):
            await asyncio.sleep(POLL_S)
        until_s = time.monotonic() + GREETING_S
        while self._awaits_greeting(until_s):
            await asyncio.sleep(GREETING_POLL_S)

    async def describe(self) -> pb.DescribeResponse:
        return await asyncio.to_thread(discovery.describe, self._failover, self._tls)

    async def schedule(
        self,
        *,
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.Decision:
        request = self._builder.build(columns, channel, power_over_noise_db)
        return self._conclude(request, await self._answer_to(request))

    async def schedule_slot(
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
        return self._conclude_slot(request, await self._answer_to(request))

    async def _answer_to(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse | SchedulerError:
        try:
            return await self.send(request)
        except SchedulerError as error:
            return error

    async def send(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        """Safe to cancel: the answer is then dropped by the next call."""
        self._failover.begin(request, self.timeout_s)
        while True:
            wait_s = self._failover.advance()
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    event = await self._events.get()
                if (response := self._failover.take(event)) is not None:
                    return response

    async def close(self) -> None:
        self._failover.close()
        await asyncio.gather(*self._readers, return_exceptions=True)
        vars(self).pop("_events", None)  # a later use may be on another loop

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
