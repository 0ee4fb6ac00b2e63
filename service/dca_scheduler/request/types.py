"""The public types. Each field means what its namesake in `dca/v1/scheduler.proto` means."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from numbers import Real

from numpy.typing import ArrayLike

from dca_scheduler.request import limits
from dca_scheduler.request.errors import (
    refusal,
    require_between,
    require_choice,
    require_count,
    require_positive,
    require_whole,
)


class PowerSplit(IntEnum):
    EQUAL_SINR = 1
    EQUAL_POWER = 2


class Mobility(IntEnum):
    UNSPECIFIED = 0
    NORMAL = 1
    MEDIUM = 2
    HIGH = 3


class Weighting(IntEnum):
    UNSPECIFIED = 0
    QUEUE = 1
    SERVED_RATE = 2


class Mode(IntEnum):
    IDLE = 1
    SINGLE_USER = 2
    MULTI_USER = 3


@dataclass(frozen=True)
class Cell:
    """What the base station can do. Lengths are in channel uses."""

    antennas: int
    _: KW_ONLY
    snr_db: float = 15.0
    max_users: int | None = None
    pilot_length: int = 1
    single_user_frame_length: int = 10
    max_frame_length: int | None = None
    min_frame_length: int = 1
    power_split: PowerSplit | str = PowerSplit.EQUAL_SINR
    max_rate: float | None = None
    mid_frame_pilots: bool = False
    carrier_hz: float = 2.6e9
    coherence_bandwidth_hz: float = 75e3
    mobility_speeds_kmh: Sequence[float] = (3.0, 30.0, 120.0)
    frame_length_step: int = 1

    def __post_init__(self) -> None:
        require_count("cell.antennas", self.antennas or 0, limits.ANTENNAS)
        require_between("cell.snr_db", self.snr_db, -limits.SNR_DB, limits.SNR_DB)
        for name in (
            "max_users",
            "pilot_length",
            "single_user_frame_length",
            "max_frame_length",
            "min_frame_length",
            "frame_length_step",
        ):
            require_count(f"cell.{name}", getattr(self, name))
        for name in ("max_rate", "carrier_hz", "coherence_bandwidth_hz"):
            require_positive(f"cell.{name}", getattr(self, name))
        split = require_choice("cell.power_split", self.power_split, PowerSplit)
        object.__setattr__(self, "power_split", split)
        if self.max_frame_length is not None and self.frame_length_step > self.max_frame_length:
            allowed = f"at most cell.max_frame_length, {self.max_frame_length}"
            raise refusal("cell.frame_length_step", self.frame_length_step, allowed)
        speeds = tuple(self.mobility_speeds_kmh[:8])
        if len(speeds) != 3 or not all(0 <= speed < math.inf for speed in speeds):
            allowed = "three finite speeds of 0 or more, for normal, medium and high mobility"
            raise refusal("cell.mobility_speeds_kmh", list(speeds), allowed)
        object.__setattr__(self, "mobility_speeds_kmh", speeds)  # keeps the cell hashable


@dataclass(frozen=True)
class Policy:
    """A policy's name and settings. None leaves a setting at that policy's default."""

    name: str = ""
    _: KW_ONLY
    groups: int = 2
    theta: float | None = None
    hold_frames: int | None = None
    budget_us: int = 5000
    budget_nodes: int | None = None
    delay_target: int | None = None
    weighting: Weighting | str = Weighting.UNSPECIFIED
    correlation_limit: float = 0.4

    def __post_init__(self) -> None:
        for name in ("groups", "hold_frames", "delay_target"):
            require_count(f"policy.{name}", getattr(self, name))
        require_between("policy.theta", self.theta, 0, limits.THETA)
        require_count("policy.budget_us", self.budget_us, limits.SEARCH_US)
        require_count("policy.budget_nodes", self.budget_nodes, limits.UINT64)
        weighting = require_choice("policy.weighting", self.weighting, Weighting)
        object.__setattr__(self, "weighting", weighting)
        if not (isinstance(self.correlation_limit, Real) and 0 < self.correlation_limit <= 1):
            raise refusal("policy.correlation_limit", self.correlation_limit, "above 0, up to 1")


@dataclass(frozen=True)
class Slot:
    """One slot of a 5G NR carrier: its free resource blocks, and its symbols for the PDSCH."""

    prbs: int
    symbols: int
    _: KW_ONLY
    numerology: int = 1
    prb_step: int = 4
    max_grants: int = 16
    mcs_table: int = 2
    dmrs_type: int = 2
    dmrs_positions: int = 1
    soundings: int = 0
    first_symbol: int | None = None
    data_beside_dmrs: bool = False

    def __post_init__(self) -> None:
        for name, lowest, highest in (
            ("prbs", 1, limits.PRBS),
            ("symbols", 0, 14),
            ("numerology", 0, 3),
            ("prb_step", 1, limits.UINT32),
            ("max_grants", 1, limits.UINT32),
            ("mcs_table", 1, 2),
            ("dmrs_type", 1, 2),
            ("dmrs_positions", 1, 4),
            ("soundings", 0, limits.UINT32),
        ):
            require_whole(f"slot.{name}", getattr(self, name), lowest, highest)
        if self.first_symbol is not None:
            require_whole("slot.first_symbol", self.first_symbol, 0, min(2, 14 - self.symbols))


@dataclass(eq=False, slots=True)
class Users:
    """The users' reports, a column to a field: entry n of each is about user `id[n]`."""

    id: ArrayLike
    queue_bits: ArrayLike
    _: KW_ONLY
    coherence: ArrayLike | None = None
    speed_kmh: ArrayLike | None = None
    mobility: ArrayLike | None = None
    snr_db: ArrayLike | None = None
    priority: ArrayLike | None = None
    served_rate: ArrayLike | None = None
    head_of_line_wait: ArrayLike | None = None
    channel_age: ArrayLike | None = None
    pilot_snr_db: ArrayLike | None = None
    sinr_offset_db: ArrayLike | None = None
    retransmit_bits: ArrayLike | None = None


@dataclass(kw_only=True, slots=True)
class Decision:
    """Whom to serve next, and for how long. `rate` and `pilot_period` follow `user_ids`."""

    mode: Mode
    user_ids: tuple[int, ...]
    frame_length: int
    pilot_uses: int
    rate: tuple[float, ...]
    pilot_period: tuple[int, ...]
    hold_remaining: int
    held: bool
    optimal: bool
    policy: str
    budget_exhausted: bool


@dataclass(kw_only=True, slots=True)
class Grants:
    """A slot's grants, a column to a field. Those on the same blocks are precoded together."""

    user_id: tuple[int, ...]
    first_prb: tuple[int, ...]
    prbs: tuple[int, ...]
    mcs: tuple[int, ...]
    tbs_bits: tuple[int, ...]
    dmrs_port: tuple[int, ...]
    dmrs_symbols: tuple[int, ...]
    retransmission: tuple[bool, ...]
    sinr_db: tuple[float, ...]
    cdm_groups: tuple[int, ...] = ()


@dataclass(kw_only=True, slots=True)
class SlotDecision:
    """Whom to serve in the slot, and whom to ask for an SRS."""

    grants: Grants
    sound_user_ids: tuple[int, ...]
    policy: str
    reasons: tuple[str, ...] = ()  # one for each user, if they were asked for


@dataclass(frozen=True)
class PolicyInfo:
    name: str
    summary: str
    needs_channel: bool
    needs_served_rate: bool
    uses_estimates: bool = False
    fills_slots: bool = False
