"""One user's packets, first in and first out, and how long they waited."""

import math
from bisect import bisect_right
from collections import deque

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.connection.histogram import Histogram

_TICKS_PER_USE = 2  # arrivals fall on half channel uses
_MOST_FILES = 4096
_ROUNDING = 1 + 1e-12


class Packets:
    """A packet is all that arrives in one channel use. It is delivered with its last bit."""

    def __init__(self, budget_uses: float = math.inf, are_files: bool = False) -> None:
        self._budget_uses, self._are_files, self._within_budget = budget_uses, are_files, 0
        self.file_rates: deque[float] = deque(maxlen=_MOST_FILES)  # the last, in bits per use
        self._settled_bits = 0.0
        self._arrivals: list[float] = []  # may run ahead of the clock
        self._last_bits: list[float] = []  # each packet's end, counted from the first bit ever
        self._departures: list[int] = []  # one for each packet before the head of the line
        self._pushed_bits = self._sent_bits = 0.0
        self._delays = Histogram(digits=2)
        self.total_delay = self._head_wait_area = 0.0
        self._head_wait_counted_to = 0

    def push(self, arrivals: Floats, bits: Floats) -> None:
        if len(bits):
            self._arrivals += arrivals.tolist()
            self._last_bits += (self._pushed_bits + np.cumsum(bits)).tolist()
            self._pushed_bits = self._last_bits[-1]

    def head_wait(self, now: int) -> float:
        head = len(self._departures)
        return max(0.0, now - self._arrivals[head]) if head < len(self._arrivals) else 0.0

    def wait_behind(self, skipped_bits: float, now: int) -> float:
        """Return how long the bit has waited that has so many undelivered ones ahead of it."""
        place = bisect_right(self._last_bits, (self._sent_bits + skipped_bits) * _ROUNDING)
        return max(0.0, now - self._arrivals[place]) if place < len(self._arrivals) else 0.0

    def in_time(self, now: int) -> tuple[int, int]:
        """Return how many packets kept their budget, and of how many that is known."""
        overdue = bisect_right(self._arrivals, now - self._budget_uses)
        return self._within_budget, self.delivered + overdue

    def unfinished_files(self, now: int) -> list[tuple[float, float]]:
        """Return each one's age, and its bits so far. Call `settle` first."""
        arrived = bisect_right(self._arrivals, now) if self._are_files else 0
        received_bits = max(self._sent_bits - self._settled_bits, 0.0)
        return [(now - self._arrivals[n], received_bits * (n == 0)) for n in range(arrived)]

    def count_head_wait(self, now: int) -> None:
        """Add the area under the head's wait, which has grown at slope 1 since the last call."""
        before = self.head_wait(self._head_wait_counted_to)
        self._head_wait_area += (self.head_wait(now) ** 2 - before**2) / 2
        self._head_wait_counted_to = now

    def send(self, bits: float, now: int) -> None:
        self.count_head_wait(now)
        self._sent_bits += bits
        head = len(self._departures)
        arrived = bisect_right(self._arrivals, now, head)
        new_head = bisect_right(self._last_bits, self._sent_bits * _ROUNDING, head, arrived)
        self._departures += [now] * (new_head - head)

    def settle(self) -> None:
        """Fold the delivered packets into the statistics, so that memory stays bounded."""
        count = len(self._departures)
        delays = np.subtract(self._departures, self._arrivals[:count])
        self.total_delay += float(delays.sum())
        self._within_budget += int(np.count_nonzero(delays <= self._budget_uses))
        if self._are_files and count:
            self.file_rates.extend(
                np.diff(self._last_bits[:count], prepend=self._settled_bits) / delays
            )
            self._settled_bits = self._last_bits[count - 1]
        ticks, repeats = np.unique((delays * _TICKS_PER_USE).astype(np.int64), return_counts=True)
        for value, times in zip(ticks.tolist(), repeats.tolist(), strict=True):
            self._delays.record(value, times)
        del self._arrivals[:count], self._last_bits[:count], self._departures[:]

    @property
    def delivered(self) -> int:
        return self._delays.count

    def mean_delay(self) -> float | None:
        return self.total_delay / self.delivered if self.delivered else None

    def delay_at(self, percentile: float) -> float | None:
        if not self.delivered:
            return None
        return self._delays.percentiles([percentile])[0] / _TICKS_PER_USE

    @property
    def head_wait_area(self) -> float:
        return self._head_wait_area
