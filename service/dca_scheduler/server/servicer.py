"""The calls of `dca.v1.SchedulerService` and `dca.v1.CellService`.

They take and return bytes, so that a message that does not parse gets a proper refusal. All but
Describe are registered as taking a stream, which is the same on the wire: a call beyond capacity
is then refused before its message is read.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import asdict
from typing import Any, NoReturn

import grpc
from grpc import StatusCode

from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler._library import __version__, describe_policies
from dca_scheduler.kernels.budget import UNLIMITED, now_ns
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError
from dca_scheduler.server.backlog import ROUNDS, Backlog
from dca_scheduler.server.cell_stream import CellStream
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.search_threads import SearchThreads
from dca_scheduler.server.settings import Settings
from dca_scheduler.server.state import ServerState
from dca_scheduler.wire.envelopes import join_batch, split_batch

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["SchedulerService"].full_name
CELL_SERVICE_NAME = cell_pb2.DESCRIPTOR.services_by_name["CellService"].full_name
_BATCH_TURN_NS = 20_000_000  # how long a batch keeps the event loop before others get a turn
_SLOW_PEER_S = 30  # for a call's message to arrive, or its answer to be taken

_Context = grpc.aio.ServicerContext[Any, Any]


class Servicer:
    def __init__(self, state: ServerState, settings: Settings) -> None:
        self.is_ready = asyncio.Event()  # calls that come while kernels compile wait for this
        self.metrics_address = ""
        self.state, self._in_use = state, state.metrics.in_use
        self._capacity = settings.capacity()
        self.search_threads = SearchThreads(settings.max_searches, self._in_use)
        self._backlog = Backlog(settings.max_calls)
        self._idle_streams: set[asyncio.Task[Any]] = set()
        self._is_draining = False

    def services(self) -> list[grpc.GenericRpcHandler]:
        run: dict[str, Any] = {"Run": grpc.stream_stream_rpc_method_handler(self._run_cell)}
        return [
            grpc.method_handlers_generic_handler(SERVICE_NAME, self._handlers()),
            grpc.method_handlers_generic_handler(CELL_SERVICE_NAME, run),
        ]

    def _handlers(self) -> dict[str, "grpc.RpcMethodHandler[Any, Any]"]:
        return {
            "Schedule": grpc.stream_unary_rpc_method_handler(self._schedule),
            "ScheduleStream": grpc.stream_stream_rpc_method_handler(self._schedule_stream),
            "ScheduleBatch": grpc.stream_stream_rpc_method_handler(self._schedule_batch),
            "Describe": grpc.unary_unary_rpc_method_handler(self._describe),
        }

    async def drain(self) -> None:
        """End each stream between frames, and return when nothing is in flight."""
        self._is_draining = True
        for task in self._idle_streams:
            task.cancel()
        while self._in_use["streams"] or self._in_use["calls"]:
            await asyncio.sleep(0.01)

    def lack_of(self, kind: str) -> str | None:
        """Say why there is no room for one more of the streams or calls."""
        if self._in_use[kind] < (most := self._capacity[kind]):
            return None
        return f"{most} {kind} are open, which is this server's --max-{kind}"

    async def _refuse(self, context: _Context, code: StatusCode, reason: str) -> NoReturn:
        self.state.note_refusal(code, reason)
        await context.abort(code, reason)

    @asynccontextmanager
    async def _admitted(self, kind: str, context: _Context) -> AsyncIterator[None]:
        self._backlog.arrivals += kind == "calls"
        if reason := self.lack_of(kind):
            await self._refuse(context, StatusCode.RESOURCE_EXHAUSTED, reason)
        self._in_use[kind] += 1
        try:
            await self.is_ready.wait()
            if kind == "calls":
                await self._backlog.turn()
            yield
        except TimeoutError:
            reason = f"the caller neither sent nor read for {_SLOW_PEER_S} s"
            await self._refuse(context, StatusCode.DEADLINE_EXCEEDED, reason)
        finally:
            self._in_use[kind] -= 1

    async def _only_message(self, context: _Context) -> bytes:
        async with asyncio.timeout(_SLOW_PEER_S):
            message = await context.read()
        if not isinstance(message, bytes):
            # gRPC has already answered an oversized message itself, with this code.
            reason = f"no message came, or one of over {limits.MESSAGE_BYTES} bytes"
            await self._refuse(context, StatusCode.RESOURCE_EXHAUSTED, reason)
        return message

    async def _respond(self, exchange: Exchange, context: _Context) -> bytes:
        if exchange.is_slow:
            return await self.search_threads.respond(exchange, _left_s(context))
        return exchange.respond(UNLIMITED)

    async def _schedule(self, _requests: object, context: _Context) -> bytes:
        async with self._admitted("calls", context):
            exchange = Exchange(self.state, await self._only_message(context))
            response = await self._respond(exchange, context)
        if exchange.error is not None:
            await context.abort(*exchange.error)
        return response

    async def _schedule_stream(self, _requests: object, context: _Context) -> None:
        await self._answer_in_order(
            context, lambda request: self._respond(Exchange(self.state, request), context)
        )

    async def _run_cell(self, _requests: object, context: _Context) -> None:
        """Several cells each take a thread, and so a core. A lone one is spared the hand-over."""
        stream, own_thread = CellStream(self.state), ThreadPoolExecutor(1, "cell")
        turn: Future[bytes] | None = None

        async def respond(report: bytes) -> bytes:
            nonlocal turn
            if self.state.cell_memory.streams == 1 and stream.is_quick(report):
                return stream.respond(report)
            turn = own_thread.submit(stream.respond_on_own_thread, report)
            return await asyncio.wrap_future(turn)

        try:
            await self._answer_in_order(context, respond)
        finally:  # a peer that vanishes does not stop the thread
            if turn is None:
                stream.close()
            else:
                turn.add_done_callback(lambda _: stream.close())
            own_thread.shutdown(wait=False)

    async def _answer_in_order(
        self, context: _Context, respond: Callable[[bytes], Awaitable[bytes]]
    ) -> None:
        task = asyncio.current_task()
        assert task is not None
        async with self._admitted("streams", context):
            await context.send_initial_metadata(())  # tells a client that this replica is alive
            while not self._is_draining:
                self._idle_streams.add(task)
                try:
                    request = await context.read()
                except asyncio.CancelledError:
                    if not self._is_draining:
                        raise
                    break
                finally:
                    self._idle_streams.discard(task)
                if not isinstance(request, bytes):
                    return
                await context.write(await respond(request))
            await context.abort(StatusCode.UNAVAILABLE, "the server is stopping")

    async def _schedule_batch(self, _requests: object, context: _Context) -> None:
        async with self._admitted("calls", context):
            try:
                requests = split_batch(await self._only_message(context))
            except InvalidRequestError as error:
                await self._refuse(context, StatusCode.INVALID_ARGUMENT, str(error))
            responses = await self._respond_to_all(requests, context)
            async with asyncio.timeout(_SLOW_PEER_S):
                await context.write(join_batch(responses))

    async def _respond_to_all(self, requests: list[bytes], context: _Context) -> list[bytes]:
        ends_ns = now_ns() + limits.SEARCH_NS
        responses, searches, turn_ns = [b""] * len(requests), {}, now_ns()
        for position, request in enumerate(requests):
            if (exchange := Exchange(self.state, request)).is_slow:
                searches[position] = exchange
            else:
                responses[position] = exchange.respond(UNLIMITED)
            if now_ns() - turn_ns > _BATCH_TURN_NS:
                await asyncio.sleep(0.001)  # not 0: gRPC's own thread needs the GIL for a moment
                turn_ns = now_ns()
        # Each gets an even share of the time left, so that the last cells are not starved.
        for done, position in enumerate(sorted(searches, key=lambda n: searches[n].plugin)):
            responses[position] = await self.search_threads.respond(
                searches[position], _left_s(context), ends_ns - now_ns(), len(searches) - done
            )
        return responses

    async def _describe(self, _request: bytes, _context: _Context) -> bytes:
        return self.description().SerializeToString()

    def description(self) -> pb.DescribeResponse:
        own_limits = {
            "backlog": ROUNDS * self._capacity["calls"],
            "all_cells_bytes": self.state.cell_memory.most_bytes,
        }
        return pb.DescribeResponse(
            version=__version__,
            default_policy=self.state.default_policy,
            policies=[pb.PolicyInfo(**asdict(policy)) for policy in describe_policies()],
            limits=limits.BY_NAME | self._capacity | own_limits,
            metrics_address=self.metrics_address,
        )


def _left_s(context: _Context) -> float:
    left_s = context.time_remaining()
    return math.inf if left_s is None else left_s
