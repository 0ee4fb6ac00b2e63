"""A limit on the calls that wait inside gRPC, which does not say how many there are.

A busy server now and then holds its decisions back, and watches the calls come. If they then come
far faster than before, they had been waiting: all that `--max-calls` has no room for are refused.
"""

import asyncio
import time

ROUNDS = 16  # of `--max-calls`, from one look to the next
_BUSY = 0.3  # of a core. A server under that keeps up, or is not what holds the calls up
_FASTER = 1.3
_TICK_S, _PAUSE_S, _LONGEST_REFUSAL_S = 0.003, 0.02, 5.0


class Backlog:
    def __init__(self, most_calls: int) -> None:
        self.arrivals = 0
        self._most_calls, self._is_open = most_calls, asyncio.Event()
        self._is_open.set()
        self._since = 0, time.monotonic(), time.process_time()
        self._looking: asyncio.Task[None] | None = None

    async def turn(self) -> None:
        """Return when an admitted call may be decided."""
        arrivals, started_s, cpu_s = self._since
        if (
            count := self.arrivals - arrivals
        ) >= ROUNDS * self._most_calls and self._is_open.is_set():
            self._since = self.arrivals, time.monotonic(), time.process_time()
            if self._since[2] - cpu_s > _BUSY * (spell_s := self._since[1] - started_s):
                self._is_open.clear()
                self._looking = asyncio.create_task(self._look(count / spell_s))
        await self._is_open.wait()

    async def _look(self, usual_per_s: float) -> None:
        first, started_s, _ = self._since
        while self.arrivals - first < self._most_calls:
            await asyncio.sleep(_TICK_S)
            if self.arrivals - first < _FASTER * usual_per_s * (time.monotonic() - started_s):
                break
        else:
            seen = first
            while seen < self.arrivals and time.monotonic() - started_s < _LONGEST_REFUSAL_S:
                seen = self.arrivals
                await asyncio.sleep(_PAUSE_S)
        self._since = self.arrivals, time.monotonic(), time.process_time()
        self._is_open.set()
