"""The client for asyncio callers."""

import asyncio
import time
from collections.abc import AsyncIterator
from functools import cached_property
from typing import Any, Self

import grpc
from grpc_health.v1 import health_pb2_grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from dca_sim.client import _connection
from dca_sim.client._base import DESCRIBE_TIMEOUT_S, ClientBase
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, error_of
from dca_sim.client._failover import Unanswered, too_late
from dca_sim.client._requests import SlotLike


class _Stream:
    """One ScheduleStream call. A task reads it, since cancelling a read would end the call."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        self.unanswered = Unanswered()
        self._requests: asyncio.Queue[pb.ScheduleRequest] = asyncio.Queue()
        self._answers: asyncio.Queue[pb.ScheduleResponse | SchedulerError] = asyncio.Queue()
        self._call: Any = SchedulerServiceStub(channel).ScheduleStream(self._outgoing())
        self._reader = asyncio.create_task(self._read())

    async def _outgoing(self) -> AsyncIterator[pb.ScheduleRequest]:
        while True:
            yield await self._requests.get()

    async def _read(self) -> None:
        failure = SchedulerError(*STREAM_ENDED)
        try:
            async for response in self._call:
                self._answers.put_nowait(response)
        except grpc.RpcError as error:
            failure = error_of(error)
        finally:
            self._answers.put_nowait(failure)

    async def exchange(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        """Safe to cancel: the answer is then dropped by the next exchange."""
        while not self.unanswered.has_room():
            await self._next_answer()
            self.unanswered.answer_is_last()
        self.unanswered.add()
        self._requests.put_nowait(request)
        while True:
            response = await self._next_answer()
            if self.unanswered.answer_is_last():
                return response

    async def _next_answer(self) -> pb.ScheduleResponse:
        if isinstance(answer := await self._answers.get(), SchedulerError):
            raise answer
        return answer

    def close(self) -> None:
        self._call.cancel()
        self._reader.cancel()


class AsyncSchedulerClient(ClientBase):
    """As `SchedulerClient`, with coroutines, for one task at a time. Deadlines have ms grain."""

    _stream: _Stream | None = None

    @cached_property
    def _channels(self) -> dict[str, grpc.aio.Channel]:
        addresses, tls = self._failover.addresses, self._failover.tls
        return {address: _connection.open_async_channel(address, tls) for address in addresses}

    async def wait_until_serving(self, timeout_s: float = 120.0) -> None:
        deadline_s, fault = time.monotonic() + timeout_s, "it is not serving"
        while time.monotonic() < deadline_s:
            stub = health_pb2_grpc.HealthStub(self._channels[self._failover.address])
            try:
                reply = await stub.Check(_connection.HEALTH_REQUEST, timeout=min(timeout_s, 5))
                if reply.status == _connection.SERVING:
                    return
            except grpc.RpcError as error:
                fault = error_of(error).message
            self._failover.move_on()
            await asyncio.sleep(_connection.POLL_S)
        raise _connection.not_serving(self._failover.addresses, timeout_s, fault)

    async def describe(self) -> pb.DescribeResponse:
        for channel in self._channels.values():
            call = SchedulerServiceStub(channel).Describe
            try:
                return await call(pb.DescribeRequest(), timeout=DESCRIBE_TIMEOUT_S)
            except grpc.RpcError as error:
                failure = error_of(error)
        raise failure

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
        channel: ArrayLike | None = None,
        power_over_noise_db: float | None = None,
        **columns: ArrayLike | None,
    ) -> pb.SlotDecision:
        """Decide one NR slot. `SlotTracker.reports` gives all but `slot`."""
        request = self._builder.build_slot(slot, frame, columns, channel, power_over_noise_db)
        return self._conclude_slot(request, await self._answer_to(request))

    async def _answer_to(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse | SchedulerError:
        try:
            return await self.send(request)
        except SchedulerError as error:
            return error

    async def send(self, request: pb.ScheduleRequest) -> pb.ScheduleResponse:
        try:
            async with asyncio.timeout(self.timeout_s):
                return await self._send_until_answered(request, time.monotonic() + self.timeout_s)
        except TimeoutError:
            if self._stream is not None and self._stream.unanswered.is_stalled():
                await self.close()
                self._failover.move_on()
            raise too_late() from None

    async def _send_until_answered(
        self, request: pb.ScheduleRequest, deadline_s: float
    ) -> pb.ScheduleResponse:
        while True:
            stream = self._stream or await self._connect(deadline_s)
            try:
                response = await stream.exchange(request)
            except SchedulerError as error:
                stream.close()
                self._stream = None
                self._failover.failed(error)
            else:
                self._failover.succeeded()
                return response

    async def _connect(self, deadline_s: float) -> _Stream:
        await asyncio.sleep(self._failover.pause_s(deadline_s))
        if self._failover.certificates_changed():
            await self.close()
        self._stream = _Stream(self._channels[self._failover.address])
        return self._stream

    async def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
        for channel in vars(self).pop("_channels", {}).values():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
