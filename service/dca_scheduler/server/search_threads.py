"""Threads for the decisions that would hold up the event loop."""

import asyncio
import os
import sys
from concurrent.futures import ThreadPoolExecutor

from grpc import StatusCode

from dca_scheduler.server.exchange import Exchange


class SearchThreads:
    """There is a thread for each search that is let in, so none waits behind a long one."""

    def __init__(self, most: int, in_use: dict[str, int]) -> None:
        self._most, self._in_use = most, in_use
        self._threads = ThreadPoolExecutor(most, "search", _yield_to_event_loop)

    async def respond(self, exchange: Exchange, deadline_ns: int) -> bytes:
        if self._in_use["searches"] >= self._most:
            reason = f"{self._most} searches are running, which is this server's --max-searches"
            exchange.fail(StatusCode.RESOURCE_EXHAUSTED, reason)
            return exchange.respond(deadline_ns)
        self._in_use["searches"] += 1
        done = asyncio.get_running_loop().run_in_executor(
            self._threads, exchange.respond, deadline_ns
        )
        done.add_done_callback(self._release)
        # A caller that goes away does not stop the thread, so it must not free the place either.
        return await asyncio.shield(done)

    def _release(self, _done: object) -> None:
        self._in_use["searches"] -= 1


def _yield_to_event_loop() -> None:
    if sys.platform == "linux":  # elsewhere this would slow the whole process
        os.nice(5)
