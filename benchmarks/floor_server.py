"""A grpcio server that takes our messages and does nothing: the transport's floor."""

import asyncio
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import uvloop

from dca.v1 import scheduler_pb2 as pb

_EMPTY = pb.ScheduleResponse()


def _serve(server: Any, stream: Any) -> None:
    handler = grpc.stream_stream_rpc_method_handler(
        stream, pb.ScheduleRequest.FromString, pb.ScheduleResponse.SerializeToString
    )
    methods = {"ScheduleStream": handler}
    generic = grpc.method_handlers_generic_handler("dca.v1.SchedulerService", methods)
    server.add_generic_rpc_handlers([generic])
    print(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}", flush=True)


def threaded() -> None:
    def stream(requests: Iterator[Any], _context: Any) -> Iterator[pb.ScheduleResponse]:
        for _ in requests:
            yield _EMPTY

    server = grpc.server(ThreadPoolExecutor(4))
    _serve(server, stream)
    server.start()
    sys.stdin.read()
    server.stop(0)


async def on_asyncio() -> None:
    async def stream(_requests: Any, context: Any) -> None:
        while isinstance(await context.read(), pb.ScheduleRequest):
            await context.write(_EMPTY)

    server = grpc.aio.server()
    _serve(server, stream)
    await server.start()
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(0)


if __name__ == "__main__":
    threaded() if sys.argv[1] == "threaded" else uvloop.run(on_asyncio())
