"""What a run in slots measured."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SlotUserResult:
    id: int
    speed_kmh: float  # this and the SNR are those at the end of the run
    snr_db: float
    throughput_mbps: float  # over the time for which the user was present
    mean_delay_ms: float | None  # mean backlog over arrival rate; a full buffer's from when sent
    mean_packet_delay_ms: float | None  # of its first flow's packets; None for a full buffer
    p99_packet_delay_ms: float | None
    bler: float | None  # of first transmissions
    offered_bits: float
    delivered_bits: float
    queued_bits: float
    in_flight_bits: float
    grants: int
    paired_share: float | None  # of its grants, that shared any PRB with another UE
    prb_share: float | None  # of the downlink's PRBs, shared or not
    mean_rank: float | None  # this and the MCS are those of first transmissions
    mean_mcs: float | None
    soundings: int
    olla_offset_db: float | None  # at the end. This and the reasons come from the scheduler
    reasons: dict[str, int]  # downlink slots in which it was not served, the commonest first


@dataclass(frozen=True, kw_only=True)
class Histograms:
    """Entry n counts the value n."""

    mcs: list[int]  # this and the rank, of first transmissions
    rank: list[int]
    layers: list[int]  # on each PRB of each downlink slot


@dataclass(frozen=True, kw_only=True)
class FlowResult:
    user: int
    flow: int  # its place among the user's
    traffic: str
    throughput_mbps: float
    guaranteed_mbps: float
    delay_budget_ms: float | None
    packets: int  # delivered. Delays run from a packet's arrival to its last bit
    mean_delay_ms: float | None
    p50_delay_ms: float | None
    p95_delay_ms: float | None
    p99_delay_ms: float | None
    within_budget: float | None  # of the packets that were delivered or are overdue
    mean_file_mbps: float | None  # a file's size over its delay
    fifth_percentile_file_mbps: float | None


@dataclass(frozen=True, kw_only=True)
class QosResult:
    """A figure is None where the scenario has no such traffic."""

    download_fair_mbps: float | None  # of the full buffers that have no guarantee
    within_budget: float | None
    least_guarantee_met: float | None  # a rate over its guarantee, or over less that was offered
    mean_file_ms: float | None
    mean_file_mbps: float | None
    fifth_percentile_file_mbps: float | None
    slice_shares: dict[str, float]  # by id
    flows: list[FlowResult]


@dataclass(frozen=True, kw_only=True)
class SlotRunResult:
    scenario: str
    policy: str
    seed: int
    antennas: int
    slots: int  # uplink slots too
    decisions: int  # downlink slots
    seconds: float
    throughput_mbps: float
    offered_mbps: float | None  # None: some buffer is full
    spectral_efficiency: float  # in bit/s/Hz, over the PRBs' width and all slots
    fair_mbps: float  # N times the geometric mean, of the N users that were offered anything
    fifth_percentile_mbps: float
    mean_delay_ms: float | None
    mean_packet_delay_ms: float | None
    bler: float | None
    mean_layers: float | None  # on a granted PRB
    prb_utilization: float | None  # the share of the downlink's PRBs that were granted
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
    qos: QosResult
    histograms: Histograms
