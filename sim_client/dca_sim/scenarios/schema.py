"""The scenario format. `docs/emulator.md` describes each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.fields import (
    AS_LIST,
    AS_WORD,
    MAX_USERS,
    Antennas,
    Count,
    Decibels,
    Moment,
    Positive,
    Receiver,
    Section,
    Speed,
)
from dca_sim.scenarios.traffic import FlowSettings, SliceSettings, TrafficModel

_FULL_IN_SLOTS_BITS = 1e7  # more than all of a user's HARQ processes hold, for each layer

_PACKET_BITS = {"ftp3": 4e6, "voice": 320.0, "periodic": 4000.0}  # unless set
# Keys that only a cell stream can honour. A scenario that sets any of them runs as one.
_OF_STREAMS = {
    "carrier": {
        *("lead_slots", "srs_ports", "csi_period_ms", "csi_beams", "ssb_slots", "missed_grants"),
        *("dmrs_max_length", "x_overhead", "harq_processes", "target_bler"),
        *("bandwidth_mhz", "scs_khz"),
    },
    "channel": {"receiver", "calibration_errors", "delay_spread_ns"},
    "users": {
        "antennas",
        "srs_ports",
        "receiver",
        "silent_srs",
        "gap_ms",
        "flows",
        "slice",
        "max_mcs",
        "max_prbs",
    },
}


class CellSettings(Section):
    antennas: Antennas
    snr_db: Decibels = 15.0
    max_users: Count | None = None
    pilot_length: Count = 1
    single_user_frame_length: Count = 10
    max_frame_length: Count | None = None
    min_frame_length: Count = 1
    power_split: Annotated[Literal["equal-sinr", "equal-power"], AS_WORD] = "equal-sinr"
    max_rate: Positive | None = None
    mid_frame_pilots: bool = False
    carrier_hz: Positive = 2.6e9
    coherence_bandwidth_hz: Positive = 75e3
    mobility_speeds_kmh: tuple[Speed, Speed, Speed] = (3.0, 30.0, 120.0)
    frame_length_step: Count = 1

    def contract_fields(self) -> dict[str, Any]:
        split = 2 if self.power_split == "equal-power" else 1
        return self.model_dump(exclude_defaults=True) | {"power_split": split}


class PolicySettings(Section):
    name: str = ""
    groups: Count | None = None
    theta: float | None = None
    hold_frames: Count | None = None
    # A seed must fix the run, so searches are bounded by sets visited and not by time.
    budget_us: Count = 1_000_000
    budget_nodes: Annotated[int, Field(ge=1, lt=2**64)] = 5000
    delay_target: Count | None = None
    weighting: Annotated[Literal["queue", "served-rate"] | None, AS_WORD] = None
    correlation_limit: Annotated[float, Field(gt=0, le=1)] | None = None

    @property
    def is_own(self) -> bool:
        """Whether the name is that of the user's own code, as FILE.py:NAME or MODULE:NAME."""
        return ":" in self.name

    def contract_fields(self, in_slots: bool) -> dict[str, Any]:
        """In slots `adaptive` is proportionally fair, so its baseline `sus` is too."""
        fair = {"weighting": "served-rate"} if in_slots and self.name.lower() == "sus" else {}
        return fair | self.model_dump(exclude_none=True, exclude={"name"} if self.is_own else None)


class ChannelSettings(Section):
    phy: Annotated[Literal["shannon", "sionna"], AS_WORD] = "shannon"
    environment: Annotated[Literal["umi", "uma"], AS_WORD] = "umi"
    coherence_scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    fading: Annotated[Literal["block", "correlated", "clustered", "sionna"], AS_WORD] = "block"
    panel_rows: Antennas | None = None
    pilot_snr_db: Decibels | None = None
    send_estimates: bool = True
    learn_speeds: bool = False
    file: Path | None = None
    variable: str | None = None
    antennas: Antennas | None = None
    antenna_axis: int | None = None
    axes: Annotated[list[str], AS_LIST] = []
    path_loss: Annotated[Literal["auto", "remove", "keep"], AS_WORD] = "auto"
    receiver: Annotated[Receiver, AS_WORD] = "mmse-irc"
    calibration_errors: bool = False
    delay_spread_ns: Annotated[float, Field(ge=0, le=1e6)] | None = None

    @property
    def model(self) -> str:
        """The fading in force. Sionna's radio brings its own, and a file's rows are the paths."""
        if self.phy == "sionna":
            return "sionna"
        return "correlated" if self.file and self.fading == "clustered" else self.fading

    @property
    def has_drops(self) -> bool:
        """Whether a seed places the users, so that capacity differs widely between seeds."""
        return self.model in ("clustered", "sionna")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.learn_speeds and self.model == "block":
            raise ValueError("block fading cannot age, so it shows no speed to learn")
        if self.model == "sionna" and self.file is not None:
            raise ValueError("Sionna makes its own channels, so it takes no file")
        if self.coherence_scale > 1 and self.model == "block":
            raise ValueError("block fading cannot age, so coherence_scale must be at most 1")
        return self


class TraceSettings(Section):
    traffic: Annotated[list[Path], AS_LIST] = []
    mobility: Annotated[list[Path], AS_LIST] = []
    seconds: Positive | None = None
    offset_s: Annotated[float, Field(ge=0, le=1e9)] | None = None
    keep_sizes: bool = False
    downlink_source: str | None = None
    speed_unit: Literal["km/h", "m/s", "mph"] | None = None
    columns: dict[str, str] = {}


class Change(Section):
    at: Moment
    coherence: Count | None = None
    speed_kmh: Speed | None = None
    snr_db: Decibels | None = None


_LISTS = ("coherence", "speed_kmh", "snr_db", "priority", "antennas")


class UserGroup(Section):
    """Users that are alike. A list gives each of them a value of its own."""

    count: Annotated[int, Field(ge=1, le=MAX_USERS)] | None = None
    coherence: Annotated[list[Count], AS_LIST] = []
    speed_kmh: Annotated[list[Speed], AS_LIST] = []
    mobility: Annotated[Literal["normal", "medium", "high"] | None, AS_WORD] = None
    snr_db: Annotated[list[Decibels], AS_LIST] = []
    priority: Annotated[list[Positive], AS_LIST] = []
    joins_at: Moment = 0
    leaves_at: Moment | None = None
    changes: list[Change] = []
    traffic: TrafficModel | None = None
    antennas: Annotated[list[Annotated[int, Field(ge=1, le=4)]], AS_LIST] = []
    srs_ports: Annotated[int, Field(ge=0, le=4)] | None = None
    receiver: Annotated[Receiver | None, AS_WORD] = None
    silent_srs: bool = False
    gap_ms: Annotated[float, Field(ge=0, le=40)] = 0.0
    flows: Annotated[list[FlowSettings], Field(min_length=1, max_length=16)] = [FlowSettings()]
    slice: int | None = None
    max_mcs: Annotated[int, Field(ge=0, le=28)] | None = None
    max_prbs: Count | None = None

    @property
    def size(self) -> int:
        return self.count or max(1, *(len(getattr(self, name)) for name in _LISTS))

    def member(self, place: int) -> Self:
        """Return one of its users, as a group of one."""
        lists = {name: values for name in _LISTS if len(values := getattr(self, name)) > 1}
        own = {name: [values[place]] for name, values in lists.items()}
        return self.model_copy(update={"count": 1, **own})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.coherence, self.speed_kmh, self.mobility))) != 1:
            raise ValueError("give exactly one of coherence, speed_kmh and mobility")
        for name in _LISTS:
            if (length := len(getattr(self, name))) > 1 and length != self.size:
                raise ValueError(f"{name} has {length} values for {self.size} users")
        if self.leaves_at is not None and self.leaves_at <= self.joins_at:
            raise ValueError("leaves_at must come after joins_at")
        return self


class Scenario(Section):
    version: Literal[1] = 1
    name: str = ""
    description: str = ""
    uses: Annotated[int, Field(ge=1, le=2**53)] = 20_000
    seed: Annotated[int, Field(ge=0)] = 1
    cell: CellSettings
    carrier: CarrierSettings | None = None
    policy: PolicySettings = PolicySettings()
    channel: ChannelSettings = ChannelSettings()
    traffic: TrafficModel = TrafficModel()
    traces: TraceSettings = TraceSettings()
    users: Annotated[list[UserGroup], Field(min_length=1)]
    slices: list[SliceSettings] = []

    @field_validator("carrier")
    @classmethod
    def _in_prbs(cls, carrier: CarrierSettings | None, info: ValidationInfo) -> Any:
        cell = info.data.get("cell")
        return carrier.in_prbs(cell.carrier_hz) if carrier and cell else carrier

    @property
    def user_count(self) -> int:
        return sum(group.size for group in self.users)

    @property
    def uses_per_s(self) -> float:
        """How many channel uses make a second; with a carrier, how many slots."""
        return 1 / self.carrier.slot_s if self.carrier else self.cell.coherence_bandwidth_hz

    @property
    def stream_keys(self) -> list[str]:
        sections = [("carrier", self.carrier), ("channel", self.channel)]
        return [
            f"{name}.{key}"
            for name, section in (*sections, *(("users", group) for group in self.users))
            for key in sorted(_OF_STREAMS[name] & section.model_fields_set if section else ())
        ]

    @property
    def is_cell_stream(self) -> bool:
        """Whether it runs on `CellService`. Other slots are stateless."""
        return bool(self.stream_keys or (self.carrier and self.policy.is_own))

    def traffic_of(self, group: UserGroup, flow: FlowSettings | None = None) -> TrafficModel:
        """Return the scenario's traffic, with the keys that the group and the flow set."""
        model = self.traffic
        for own in filter(None, (group.traffic, flow.traffic if flow else None)):
            if own.kind in _PACKET_BITS and "packet_bits" not in own.model_fields_set:
                model = model.model_copy(update={"packet_bits": _PACKET_BITS[own.kind]})
            model = model.model_copy(update=own.model_dump(exclude_unset=True))
        if model.kind in _PACKET_BITS and "packet_bits" not in model.model_fields_set:
            model = model.model_copy(update={"packet_bits": _PACKET_BITS[model.kind]})
        if self.carrier is None:
            return model
        in_slots = {"load": model.load * 1e6 * self.carrier.slot_s}  # from Mbit/s
        if "buffer_bits" not in model.model_fields_set:
            in_slots["buffer_bits"] = _FULL_IN_SLOTS_BITS * (10 if self.is_cell_stream else 1)
        return model.model_copy(update=in_slots)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.user_count > MAX_USERS:
            raise ValueError(f"there are {self.user_count} users; at most {MAX_USERS} are allowed")
        if self.carrier is None and self.policy.is_own:
            raise ValueError(f"{self.policy.name} would schedule NR slots, which need a [carrier]")
        if self.carrier is None and self.is_cell_stream:
            raise ValueError(f"{self.stream_keys[0]} is for NR slots, so it needs a [carrier]")
        kinds = {self.traffic_of(group, flow).kind for group in self.users for flow in group.flows}
        if self.carrier is None and (timed := kinds & {*_PACKET_BITS, "xr"}):
            raise ValueError(f"{min(timed)} traffic is for NR slots, so it needs a [carrier]")
        named, listed = {group.slice for group in self.users}, {each.id for each in self.slices}
        if unknown := named - listed - {None}:
            raise ValueError(f"users.slice is {unknown.pop()}, which no [[slices]] has as its id")
        return self
