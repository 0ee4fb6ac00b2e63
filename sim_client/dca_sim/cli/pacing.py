"""Holding a live cell to a pace."""

import time

from dca_sim.world.traffic.queues import Queues

_MOST_CATCH_UP_S = 0.1


class Pace:
    def __init__(self, frames_per_s: float) -> None:
        self._interval_s = 1 / frames_per_s
        self._due_s = time.monotonic()

    def observe(self, _frame: object, _queues: Queues) -> None:
        now_s = time.monotonic()
        self._due_s = max(self._due_s + self._interval_s, now_s - _MOST_CATCH_UP_S)
        time.sleep(max(0, self._due_s - now_s))
