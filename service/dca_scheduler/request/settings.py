"""A checked cell and policy in the forms that kernels take, with every default applied.

They cross from Python as one record, which Numba takes five times faster than a named tuple.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.request import limits
from dca_scheduler.request.types import Cell, Policy, PowerSplit, Weighting

LIGHT_SPEED_M_PER_S = 299_792_458.0


class Radio(NamedTuple):
    """What choosing a set and making a frame need. The lengths are multiples of `step`."""

    antennas: int
    max_users: int
    pilot_length: int
    single_user_length: int
    min_length: int
    step: int
    max_rate: float
    equal_power: bool
    mid_frame_pilots: bool


class Reporting(NamedTuple):
    """What turning a report into a coherence length needs."""

    coherence_numerator: float  # B_c c
    carrier_hz: float
    normal_kmh: float
    medium_kmh: float
    high_kmh: float
    max_length: int
    step: int


class Weighing(NamedTuple):
    theta: float
    delay_target: float  # infinite where there is none
    by_served_rate: bool
    fits_frames: bool


_FIELDS = Radio.__annotations__ | Reporting.__annotations__ | Weighing.__annotations__
_SETTINGS = np.dtype([*_FIELDS.items(), ("snr_db", float)], align=True)


def weighing_of(policy: Policy, theta: float, by_served_rate: bool, fits_frames: bool) -> Weighing:
    """`theta` and `by_served_rate` are the named policy's own, which its settings may replace."""
    if policy.weighting != Weighting.UNSPECIFIED:
        by_served_rate = policy.weighting == Weighting.SERVED_RATE
    theta = theta if policy.theta is None else policy.theta
    return Weighing(theta, policy.delay_target or math.inf, by_served_rate, fits_frames)


def required_columns(policy: Policy, name: str, needs_served_rate: bool) -> dict[str, str]:
    """Return the columns that must be given, each with the end of a sentence that says why."""
    required = {"queue_bits": ""}
    if policy.weighting == Weighting.SERVED_RATE:
        required["served_rate"] = ", since policy.weighting is SERVED_RATE"
    elif needs_served_rate:
        required["served_rate"] = f", since the policy is {name}"
    if policy.delay_target is not None:
        required["head_of_line_wait"] = ", since policy.delay_target is set"
    return required


def settings_of(cell: Cell, weighing: Weighing) -> Table:
    step, max_length = int(cell.frame_length_step), int(cell.max_frame_length or limits.UINT32)

    def in_whole_steps(length: int) -> int:
        return step * min(-(-int(length) // step), max_length // step)

    radio = Radio(
        antennas=cell.antennas,
        max_users=min(cell.antennas, cell.max_users or cell.antennas),
        pilot_length=cell.pilot_length,
        single_user_length=in_whole_steps(cell.single_user_frame_length),
        min_length=in_whole_steps(cell.min_frame_length),
        step=step,
        max_rate=cell.max_rate or math.inf,
        equal_power=cell.power_split == PowerSplit.EQUAL_POWER,
        mid_frame_pilots=cell.mid_frame_pilots,
    )
    normal, medium, high = cell.mobility_speeds_kmh
    numerator = float(cell.coherence_bandwidth_hz) * LIGHT_SPEED_M_PER_S
    reporting = Reporting(numerator, cell.carrier_hz, normal, medium, high, max_length, step)
    values = radio._asdict() | reporting._asdict() | weighing._asdict()
    return np.array([(*values.values(), cell.snr_db)], _SETTINGS)


@kernel
def radio_in(settings: Table) -> Radio:
    record = settings[0]
    return Radio(
        record["antennas"],
        record["max_users"],
        record["pilot_length"],
        record["single_user_length"],
        record["min_length"],
        record["step"],
        record["max_rate"],
        record["equal_power"],
        record["mid_frame_pilots"],
    )


@kernel
def reporting_in(settings: Table) -> Reporting:
    record = settings[0]
    speeds_kmh = record["normal_kmh"], record["medium_kmh"], record["high_kmh"]
    lengths = record["max_length"], record["step"]
    return Reporting(record["coherence_numerator"], record["carrier_hz"], *speeds_kmh, *lengths)


def listed_name(policy_name: str) -> str:
    return policy_name.lower().replace("_", "-")
