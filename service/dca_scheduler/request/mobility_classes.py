"""Mobility classes, by which an operator can see who is starved."""

import math

from dca_scheduler.kernels.jit import kernel
from dca_scheduler.request.coherence import coherence_at
from dca_scheduler.request.settings import Reporting

CLASS_NAMES = ("normal", "medium", "high")


@kernel
def class_edges(reporting: Reporting) -> tuple[float, float]:
    """Return the coherence lengths midway, by ratio, between those of the three states."""
    normal = float(coherence_at(reporting, reporting.normal_kmh))
    medium = float(coherence_at(reporting, reporting.medium_kmh))
    high = float(coherence_at(reporting, reporting.high_kmh))
    return math.sqrt(normal * medium), math.sqrt(medium * high)
