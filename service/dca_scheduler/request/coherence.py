"""A user's coherence length, from a length, a speed or a mobility state.

From a speed v it is T = max(1, ⌊B_c c / (8 f_c v)⌋) channel uses, where B_c is the coherence
bandwidth, f_c the carrier and c the speed of light.
"""

import math

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import COHERENCE, MOBILITY, SPEED
from dca_scheduler.request.settings import LIGHT_SPEED_M_PER_S, Reporting

CLASS_NAMES = ("normal", "medium", "high")  # by which an operator can see who is starved
_SLOWEST_KMH = 1.0  # the surroundings move, even when the user does not


@kernel
def coherence_time_s(carrier_hz: float, speed_kmh: float) -> float:
    """Return 1 / (8 f_D), for the Doppler shift f_D."""
    return LIGHT_SPEED_M_PER_S * 3.6 / (8 * carrier_hz * max(speed_kmh, _SLOWEST_KMH))


@kernel
def coherence_at(reporting: Reporting, speed_kmh: float) -> int:
    speed_m_per_s = max(speed_kmh, _SLOWEST_KMH) / 3.6
    length = reporting.coherence_numerator / (8 * reporting.carrier_hz * speed_m_per_s)
    return max(1, int(length)) if length < limits.UINT32 else limits.UINT32


@kernel
def reported_coherence(reporting: Reporting, reports: Table, user: int) -> int:
    if reports[COHERENCE, user] > 0:
        return int(reports[COHERENCE, user])
    if not math.isnan(reports[SPEED, user]):
        return coherence_at(reporting, reports[SPEED, user])
    speeds_kmh = (reporting.normal_kmh, reporting.medium_kmh, reporting.high_kmh)
    return coherence_at(reporting, speeds_kmh[int(reports[MOBILITY, user]) - 1])


@kernel
def frame_limit(reporting: Reporting, coherence: int) -> int:
    """Return T_n: the longest frame in whole steps that one pilot covers, or 1 if there is none."""
    length = min(coherence, reporting.max_length)
    return length if reporting.step == 1 else max(1, length - length % reporting.step)


@kernel
def class_edges(reporting: Reporting) -> tuple[float, float]:
    """Return the coherence lengths midway, by ratio, between those of the three states."""
    normal = float(coherence_at(reporting, reporting.normal_kmh))
    medium = float(coherence_at(reporting, reporting.medium_kmh))
    high = float(coherence_at(reporting, reporting.high_kmh))
    return math.sqrt(normal * medium), math.sqrt(medium * high)
