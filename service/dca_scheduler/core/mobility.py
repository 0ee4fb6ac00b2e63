"""Mobility classes, by which an operator can see who is starved."""

import math

from dca_scheduler.core.cell import Reporting
from dca_scheduler.core.coherence import coherence_at
from dca_scheduler.core.jit import Floats, Table, entry_kernel, kernel

CLASS_NAMES = ("normal", "medium", "high")
WAITING, SERVED = range(2)


@kernel
def class_edges(reporting: Reporting) -> tuple[float, float]:
    """Return the coherence lengths midway, by ratio, between those of the three states."""
    normal = float(coherence_at(reporting, reporting.normal_kmh))
    medium = float(coherence_at(reporting, reporting.medium_kmh))
    high = float(coherence_at(reporting, reporting.high_kmh))
    return math.sqrt(normal * medium), math.sqrt(medium * high)


@entry_kernel
def add_user_uses(users: Table, frame_length: int, totals: Floats) -> None:
    """Add a frame to `totals[WAITING or SERVED, class]`, once for each user that has data."""
    for n in range(len(users)):
        if users[n]["queue_bits"] > 0:
            totals[WAITING, users[n]["mobility_class"]] += frame_length
            totals[SERVED, users[n]["mobility_class"]] += frame_length * users[n]["is_served"]
