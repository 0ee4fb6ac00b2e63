"""Percentiles of whole numbers, in bounded memory.

The buckets are HdrHistogram's, whose package has no wheel for Linux on arm64.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import accumulate

import numpy as np


class Histogram:
    def __init__(self, digits: int) -> None:
        """Each value is kept to so many significant digits, and rounded up."""
        self.count = 0
        self._bits = (2 * 10**digits - 1).bit_length()
        self._counts: Counter[int] = Counter()

    def record(self, value: int, times: int = 1) -> None:
        dropped_bits = max(0, int(value).bit_length() - self._bits)
        self._counts[max(0, int(value)) | (1 << dropped_bits) - 1] += times
        self.count += times

    def percentiles(self, wanted: Iterable[float]) -> list[int]:
        """They are 0 while it is empty."""
        values = sorted(self._counts) or [0]
        ranks = [max(1, int(each / 100 * self.count + 0.5)) for each in wanted]
        places = np.searchsorted([*accumulate(self._counts[value] for value in values[:-1])], ranks)
        return [values[place] for place in places]
