"""A limit on a search, in time and in sets visited, that compiled code can check."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numba import types
from numba.extending import overload

from dca_scheduler.kernels.jit import Ints, kernel

UNLIMITED = 2**63 - 1

_TIME_NS, _STARTED_NS, _NODES_LEFT, _WORK_SINCE_CLOCK, _EXHAUSTED, _SECONDS, _NANOS = range(7)
# In multiplications: some microseconds' worth. The smallest searches never check the time, so a
# pause of the process cannot change their answer.
_WORK_BETWEEN_CLOCKS = 8192

_CLOCK = time.CLOCK_MONOTONIC
# Called by name, since a ctypes pointer would keep every search out of Numba's cache.
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


now_ns = partial(time.clock_gettime_ns, _CLOCK)  # the clock that deadlines are set on


def _clock_ns(budget: Ints) -> int:
    """Interpreted, time stands still, so that the answer is the compiled code's."""
    return 0


@overload(_clock_ns)  # type: ignore[untyped-decorator]
def _compiled_clock_ns(budget: Ints) -> Callable[[Ints], int]:
    def read(budget: Ints) -> int:
        _clock_gettime(_CLOCK, budget[_SECONDS:].ctypes.data)
        return int(budget[_SECONDS] * 1_000_000_000 + budget[_NANOS])

    return read


def clock_ns() -> int:
    """`now_ns`, for kernels too."""
    return now_ns()


@overload(clock_ns)  # type: ignore[untyped-decorator]
def _compiled_now_ns() -> Callable[[], int]:
    return lambda: _clock_ns(np.empty(_NANOS + 1, np.int64))


@kernel
def new_budget(time_ns: int, nodes: int) -> Ints:
    """The time runs from here, so that compiling or loading the kernel takes none of it."""
    budget = np.zeros(7, np.int64)
    budget[_TIME_NS], budget[_STARTED_NS] = time_ns, _clock_ns(budget)
    budget[_NODES_LEFT] = nodes
    return budget


@kernel
def is_exhausted(budget: Ints) -> bool:
    return bool(budget[_EXHAUSTED])


@kernel
def spend(budget: Ints, work: int) -> bool:
    """Pay for visiting one set, at about `work` multiplications. False: the search must stop."""
    budget[_NODES_LEFT] -= 1
    budget[_WORK_SINCE_CLOCK] += work
    if budget[_NODES_LEFT] < 0:
        budget[_EXHAUSTED] = 1
    elif budget[_WORK_SINCE_CLOCK] >= _WORK_BETWEEN_CLOCKS:
        budget[_WORK_SINCE_CLOCK] = 0
        if _clock_ns(budget) - budget[_STARTED_NS] >= budget[_TIME_NS]:
            budget[_EXHAUSTED] = 1
    return not budget[_EXHAUSTED]
