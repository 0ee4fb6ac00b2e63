"""What a run in slots measured."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SlotUserResult:
    id: int
    speed_kmh: float  # this and the SNR are those at the end of the run
    snr_db: float
    throughput_mbps: float  # over the time for which the user was present
    mean_delay_ms: float | None  # mean backlog over arrival rate; a full buffer's from when sent
    mean_packet_delay_ms: float | None  # of the packets delivered; None for a full buffer
    p99_packet_delay_ms: float | None
    bler: float | None  # of first transmissions
    offered_bits: float
    delivered_bits: float
    queued_bits: float
    in_flight_bits: float


@dataclass(frozen=True, kw_only=True)
class SlotRunResult:
    scenario: str
    policy: str
    seed: int
    antennas: int
    slots: int  # uplink slots too
    decisions: int
    seconds: float
    throughput_mbps: float
    fair_mbps: float  # N times the geometric mean, of the N users that were offered anything
    fifth_percentile_mbps: float
    mean_delay_ms: float | None
    mean_packet_delay_ms: float | None
    bler: float | None
    mean_layers: float | None  # on a granted resource block
    prb_utilization: float | None
    grants: int
    retransmissions: int
    dropped_blocks: int
    soundings: int
    offered_bits: float
    delivered_bits: float
    queued_bits: float
    in_flight_bits: float
    latency_us: dict[str, float]
    assumptions: list[str]
    warnings: list[str]
    users: list[SlotUserResult]
