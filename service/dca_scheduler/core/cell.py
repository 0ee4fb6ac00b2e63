"""A checked `Cell` in the two forms that kernels take, with every default applied."""

import math
from typing import NamedTuple

from dca_scheduler.core import limits
from dca_scheduler.core.model import Cell, PowerSplit

_LIGHT_SPEED_M_PER_S = 299_792_458.0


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
    """What turning a report into a coherence length and an SNR needs."""

    snr_db: float
    coherence_numerator: float  # B_c c
    carrier_hz: float
    normal_kmh: float
    medium_kmh: float
    high_kmh: float
    max_length: int
    step: int


def radio_of(cell: Cell) -> Radio:
    step = int(cell.frame_length_step)
    most_steps = int(cell.max_frame_length or limits.UINT32) // step

    def in_whole_steps(length: int) -> int:
        return step * min(-(-int(length) // step), most_steps)

    return Radio(
        antennas=int(cell.antennas),
        max_users=int(min(cell.antennas, cell.max_users or cell.antennas)),
        pilot_length=int(cell.pilot_length),
        single_user_length=in_whole_steps(cell.single_user_frame_length),
        min_length=in_whole_steps(cell.min_frame_length),
        step=step,
        max_rate=float(cell.max_rate or math.inf),
        equal_power=bool(cell.power_split == PowerSplit.EQUAL_POWER),
        mid_frame_pilots=bool(cell.mid_frame_pilots),
    )


def reporting_of(cell: Cell) -> Reporting:
    normal_kmh, medium_kmh, high_kmh = map(float, cell.mobility_speeds_kmh)
    return Reporting(
        snr_db=float(cell.snr_db),
        coherence_numerator=float(cell.coherence_bandwidth_hz) * _LIGHT_SPEED_M_PER_S,
        carrier_hz=float(cell.carrier_hz),
        normal_kmh=normal_kmh,
        medium_kmh=medium_kmh,
        high_kmh=high_kmh,
        max_length=int(cell.max_frame_length or limits.UINT32),
        step=int(cell.frame_length_step),
    )
