"""The four calls of `dca.v1.SchedulerService`.

They take and return bytes, so that a message that does not parse gets a proper refusal.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import grpc

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import __version__, describe_policies
from dca_scheduler.core import limits
from dca_scheduler.core.budget import now_ns
from dca_scheduler.core.errors import InvalidRequestError
from dca_scheduler.rpc.batch import join_batch, split_batch
from dca_scheduler.rpc.job import Desk, Job

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["SchedulerService"].full_name
_SEARCH_NS = 1000 * limits.SEARCH_US
_SEARCH_THREADS = 8
_BATCH_TURN_NS = 5_000_000  # how long a batch keeps the event loop before others get a turn

_Context = grpc.aio.ServicerContext[Any, Any]


class Servicer:
    def __init__(self, desk: Desk) -> None:
        self.is_ready = asyncio.Event()  # calls that come while kernels compile wait for this
        self._desk = desk
        self._searchers = ThreadPoolExecutor(_SEARCH_THREADS, "search")

    def handlers(self) -> dict[str, "grpc.RpcMethodHandler[Any, Any]"]:
        return {
            "Schedule": grpc.unary_unary_rpc_method_handler(self._schedule),
            "ScheduleStream": grpc.stream_stream_rpc_method_handler(self._schedule_stream),
            "ScheduleBatch": grpc.unary_unary_rpc_method_handler(self._schedule_batch),
            "Describe": grpc.unary_unary_rpc_method_handler(self._describe),
        }

    async def _respond(self, job: Job, deadline_ns: int) -> bytes:
        if not job.is_slow:
            return job.respond(deadline_ns)
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._searchers, job.respond, deadline_ns)

    async def _schedule(self, request: bytes, context: _Context) -> bytes:
        await self.is_ready.wait()
        job = Job(self._desk, request)
        response = await self._respond(job, now_ns() + _SEARCH_NS)
        if job.error is not None:
            await context.abort(*job.error)
        return response

    async def _schedule_stream(self, _requests: object, context: _Context) -> None:
        await self.is_ready.wait()
        self._desk.metrics.open_streams += 1
        try:
            while isinstance(request := await context.read(), bytes):
                job = Job(self._desk, request)
                await context.write(await self._respond(job, now_ns() + _SEARCH_NS))
        finally:
            self._desk.metrics.open_streams -= 1

    async def _schedule_batch(self, batch: bytes, context: _Context) -> bytes:
        await self.is_ready.wait()
        try:
            jobs = [Job(self._desk, request) for request in split_batch(batch)]
        except InvalidRequestError as error:
            self._desk.metrics.count_error("INVALID_ARGUMENT")
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        turn_ns = now_ns()
        deadline_ns = turn_ns + _SEARCH_NS
        searches_left = sum(job.is_slow for job in jobs)
        responses = []
        for job in jobs:
            if job.is_slow:
                # An even share of the time left, so that the last cells are not starved.
                share_ns = (deadline_ns - now_ns()) // searches_left
                searches_left -= 1
                responses.append(await self._respond(job, now_ns() + share_ns))
            else:
                responses.append(job.respond(deadline_ns))
            if now_ns() - turn_ns > _BATCH_TURN_NS:
                await asyncio.sleep(0)
                turn_ns = now_ns()
        return join_batch(responses)

    async def _describe(self, _request: bytes, _context: _Context) -> bytes:
        policies = [pb.PolicyInfo(**asdict(policy)) for policy in describe_policies()]
        return pb.DescribeResponse(
            version=__version__,
            default_policy=self._desk.default_policy,
            policies=policies,
            limits=limits.BY_NAME,
        ).SerializeToString()
