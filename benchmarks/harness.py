"""Timing several things in turn, so that the machine's moods fall on all of them alike."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dca.v1 import scheduler_pb2 as pb
from dca_sim.probes.load.workload import synthetic_requests


class Row(NamedTuple):
    measure: str
    result: str


def figure_row(measure: str, value: float, detail: str) -> Row:
    return Row(measure, f"{value:.2f} ({detail})")


def ratios_over(ours: np.ndarray, theirs: np.ndarray, unit: str) -> str:
    """Each has a figure for each drop."""
    ratios = ours / theirs
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return f"{ratios.mean():.2f} ({spread}); {ours.mean():.1f} and {theirs.mean():.1f} {unit}"


def interleaved_us(
    subjects: Mapping[str, Callable[[], object]], rounds: int, calls: int
) -> dict[str, NDArray[np.float64]]:
    """Time every call. The first round only warms up."""
    times_ns: dict[str, list[int]] = {name: [] for name in subjects}
    for _ in range(rounds + 1):
        for name, call in subjects.items():
            for _ in range(calls):
                started_ns = time.perf_counter_ns()
                call()
                times_ns[name].append(time.perf_counter_ns() - started_ns)
    return {name: np.array(times[calls:]) / 1e3 for name, times in times_ns.items()}


def in_turn(call: Callable[[Any], object], arguments: Sequence[Any]) -> Callable[[], object]:
    endless = cycle(arguments)
    return lambda: call(next(endless))


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Pin this thread, and with it the threads and processes that it starts."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def busy_cells(
    policy: str, users: int = 64, estimates: bool = False, **cell: Any
) -> list[pb.ScheduleRequest]:
    """Return the load tester's requests: 32 antennas, equal power, and no two users alike."""
    settings = pb.Cell(antennas=32, power_split=pb.POWER_SPLIT_EQUAL_POWER, **cell)
    template = pb.ScheduleRequest(cell=settings, policy=pb.Policy(name=policy))
    return synthetic_requests(template, pb.PolicyInfo(), users, 64, 1, estimates)
