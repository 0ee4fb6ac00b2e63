"""Threads for the decisions that would hold up the event loop."""

import asyncio
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

from grpc import StatusCode

from dca_scheduler.kernels.budget import now_ns
from dca_scheduler.request import limits
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.priority import lower_priority

_SHARE_OF_DEADLINE = 0.8  # the rest is for the answer's way back
_LONGEST_PLUGIN_S, _LONGEST_WAY_BACK_S = 30, 0.02


class SearchThreads:
    """There is a thread for each search that is let in, so none waits behind a long one.

    Nothing can stop a plug-in that hangs, so each has threads of its own to use up.
    """

    def __init__(self, most: int, in_use: dict[str, int]) -> None:
        self._most, self._in_use = most, in_use
        self._running: Counter[str] = Counter()
        self._threads_of = cache(lambda _: ThreadPoolExecutor(most, "search", lower_priority))

    async def respond(
        self,
        exchange: Exchange,
        left_s: float,
        most_ns: int = limits.SEARCH_NS,
        sharers: int = 1,
        has_left: Callable[[], bool] | None = None,
    ) -> bytes:
        """`left_s` is the time to the call's deadline. A search takes its share of that and of
        `most_ns`; a plug-in cannot stop early, so it may take all."""
        search_s = _SHARE_OF_DEADLINE * min(left_s / sharers, exchange.timeout_s)
        left_s, plugin = min(left_s, exchange.timeout_s), exchange.plugin
        if self._running[plugin] >= self._most:
            kind = f"searches of {plugin}" if plugin else "searches"
            reason = f"{self._most} {kind} are running, which is this server's --max-searches"
            return _refused(exchange, StatusCode.RESOURCE_EXHAUSTED, reason)
        self._count(plugin, 1)
        deadline_ns = now_ns() + int(min(search_s * 1e9, most_ns / sharers))
        done = asyncio.get_running_loop().run_in_executor(
            self._threads_of(plugin), exchange.respond, deadline_ns, has_left
        )
        # A caller that goes away does not stop the thread, so it must not free the place either.
        done.add_done_callback(partial(self._count, plugin, -1))
        allowed_s = min(
            max(_SHARE_OF_DEADLINE * left_s, left_s - _LONGEST_WAY_BACK_S), _LONGEST_PLUGIN_S
        )
        try:
            await asyncio.wait([done], timeout=allowed_s if plugin else None)
        except asyncio.CancelledError:
            exchange.give_up()
            raise
        if done.done() or not exchange.give_up():
            return await asyncio.shield(done)
        reason = f"the policy {plugin} gave no answer in {allowed_s:.3g} s"
        return _refused(exchange, StatusCode.DEADLINE_EXCEEDED, reason)

    def _count(self, plugin: str, change: int, _done: object = None) -> None:
        self._running[plugin] += change
        self._in_use["searches"] = max(self._running.values())


def _refused(exchange: Exchange, code: StatusCode, reason: str) -> bytes:
    exchange.fail(code, reason)
    return exchange.respond(0)
