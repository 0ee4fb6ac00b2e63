"""One policy's counts as a record, to which one compiled call adds a decision."""

import numpy as np

from dca_scheduler.kernels.jit import Floats, Table, entry_kernel, kernel
from dca_scheduler.request.coherence import CLASS_NAMES

_DURATIONS_US = (5, 10, 25, 50, 75, 100, 150, 250, 500, 1e3, 2500, 5e3, 1e4, 1e5, 1e6, 25e5)
DURATION_BOUNDS_S = np.array(_DURATIONS_US) / 1e6
SIZE_BOUNDS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256], float)
LENGTH_BOUNDS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], float)

# A histogram is a count for each bound, one for the rest, and then the sum.
COUNTS = np.dtype(
    [
        ("by_mode", float, 3),
        ("duration_s", float, len(DURATION_BOUNDS_S) + 2),
        ("size", float, len(SIZE_BOUNDS) + 2),
        ("length", float, len(LENGTH_BOUNDS) + 2),
        ("backlogged_uses", float, len(CLASS_NAMES)),
        ("scheduled_uses", float, len(CLASS_NAMES)),
        *((name, float) for name in ("pilot_uses", "frame_uses", "held", "budget_exhausted")),
    ]
)


@kernel
def _observe(histogram: Floats, bounds: Floats, value: float) -> None:
    bucket = 0
    while bucket < len(bounds) and value > bounds[bucket]:
        bucket += 1
    histogram[bucket] += 1
    histogram[-1] += value


@entry_kernel(releases_gil=False)
def add_decision(
    counts: Table,
    users: Table,
    served: Table,
    length: int,
    pilot_uses: int,
    held: bool,
    budget_exhausted: bool,
    compute_ns: int,
) -> None:
    record = counts[0]
    record["by_mode"][min(len(served), 2)] += 1
    _observe(record["duration_s"], DURATION_BOUNDS_S, compute_ns / 1e9)
    _observe(record["size"], SIZE_BOUNDS, float(len(served)))
    _observe(record["length"], LENGTH_BOUNDS, float(length))
    record["pilot_uses"] += pilot_uses
    record["frame_uses"] += length
    record["held"] += held
    record["budget_exhausted"] += budget_exhausted
    for n in range(len(users)):
        record["backlogged_uses"][users[n]["mobility_class"]] += length * (
            users[n]["queue_bits"] > 0
        )
    for i in range(len(served)):
        user = users[served[i]["row"]]
        record["scheduled_uses"][user["mobility_class"]] += length * (user["queue_bits"] > 0)
