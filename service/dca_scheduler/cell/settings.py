"""A cell's checked configuration. Each field means what its namesake in `cell.proto` means."""

from dataclasses import dataclass
from functools import cached_property

from dca_scheduler.request.types import Policy


@dataclass(frozen=True, kw_only=True)
class SliceSettings:
    id: int
    min_share: float
    max_share: float


@dataclass(frozen=True, kw_only=True)
class CellSettings:
    cell_id: str
    policy: Policy  # with its listed name
    antennas: int
    prbs: int
    numerology: int
    carrier_hz: float
    subband_prbs: int
    max_layers: int
    max_ues: int
    dmrs_type: int
    dmrs_max_length: int
    harq_processes: int
    max_transmissions: int
    feedback_timeout_slots: int
    target_bler: float
    dmrs_additional_position: int
    x_overhead: int
    slices: tuple[SliceSettings, ...]

    @cached_property
    def subbands(self) -> int:
        return -(-self.prbs // self.subband_prbs)

    @cached_property
    def slot_s(self) -> float:
        return 1e-3 / (1 << self.numerology)


@dataclass(frozen=True, kw_only=True)
class FlowSettings:
    id: int
    weight: float
    delay_budget_ms: float  # this and `max_bps` are infinite where there is none
    guaranteed_bps: float
    max_bps: float


@dataclass(frozen=True, kw_only=True)
class UeSettings:
    id: int
    antennas: int
    max_layers: int
    srs_ports: int
    mcs_table: int
    max_mcs: int
    max_prbs: int
    slice: int | None
    speed_kmh: float | None
    flows: tuple[FlowSettings, ...]

    @property
    def sounded_antennas(self) -> int:
        """A UE that is never asked for an SRS may still send one, from all its antennas."""
        return self.srs_ports or self.antennas
