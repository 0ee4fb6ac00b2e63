"""A checked `SlotReport`. Slots count from the stream's first, and news of unknown UEs is out."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dca_scheduler.cell.settings import CellSettings, UeSettings
from dca_scheduler.kernels.jit import Vectors


class Feedback(NamedTuple):
    ue: int
    process: int
    result: int
    slot: int  # of the grant, or `harq.LAST_GRANT`


class Buffer(NamedTuple):
    ue: int
    flow: int  # its place among the UE's flows
    bits: float
    waited_ms: float  # NaN: not known


class Csi(NamedTuple):
    ue: int
    slot: int
    snr_db: float  # NaN: not given
    rank: int  # 0: not given
    cqi: int  # -1: not given
    precoder: Vectors  # [subband, antenna, layer], with one subband if wideband, and none if absent


class Srs(NamedTuple):
    ue: int
    slot: int
    channel: Vectors  # [sample, UE antenna, antenna]
    snr_db: float  # NaN: not given
    prbs_per_sample: int


class Downlink(NamedTuple):
    symbols: int
    first_symbol: int
    max_grants: int
    reserved_prbs: tuple[int, ...]
    unavailable: list[int]


@dataclass(slots=True)
class Report:
    slot: int
    settings: CellSettings
    released: list[int] = field(default_factory=list)
    ues: list[UeSettings] = field(default_factory=list)
    feedback: list[Feedback] = field(default_factory=list)
    buffers: list[Buffer] = field(default_factory=list)
    buffers_before_slot: int = 0
    csi: list[Csi] = field(default_factory=list)
    srs: list[Srs] = field(default_factory=list)
    downlink: Downlink | None = None
    srs_ports: int = 0
    unknown_ue_news: int = 0
