"""What a run measured. Times are in channel uses, and rates in bits per channel use.

A packet is all that arrives in one channel use. It can be sent from the next frame on, and leaves
the backlog at the end of the frame that carries it. The tails of its delay are good to 1%.
"""

from dataclasses import dataclass

from dca_sim.world.figures import ratio
from dca_sim.world.population import Population
from dca_sim.world.traffic.queues import Queues


@dataclass(frozen=True, kw_only=True)
class UserResult:
    id: int
    coherence: int  # at the end of the run
    rate: float  # over the time for which the user was present
    mean_delay: float | None  # mean backlog over arrival rate; None with no arrivals
    mean_packet_delay: float | None  # of the packets delivered
    p99_packet_delay: float | None
    max_packet_delay: float | None
    mean_head_of_line_delay: float  # the oldest queued bit's wait, averaged over time
    offered_bits: float
    delivered_bits: float
    backlog_bits: float


@dataclass(frozen=True, kw_only=True)
class RunResult:
    scenario: str
    policy: str
    seed: int
    antennas: int
    uses: int
    frames: int
    sum_rate: float
    mean_delay: float | None
    pilot_overhead: float  # this and `mean_scheduled_users` are averaged over channel uses
    jain_index: float | None  # of the rates of the users that were offered traffic
    mean_scheduled_users: float
    budget_exhausted_frames: int
    offered_bits: float
    delivered_bits: float
    backlog_bits: float
    latency_us: dict[str, float]  # of each decision, as the cell saw it
    assumptions: list[str]
    warnings: list[str]
    users: list[UserResult]


def user_results(population: Population, queues: Queues) -> list[UserResult]:
    queues.settle()
    results = []
    for user, (packets, present_uses) in enumerate(
        zip(queues.packets, queues.present_time(), strict=True)
    ):
        results.append(
            UserResult(
                id=int(population.ids[user]),
                coherence=int(population.coherence[user]),
                rate=float(queues.delivered_bits[user] / present_uses),
                mean_delay=ratio(queues.backlog_area[user], queues.offered_bits[user]),
                mean_packet_delay=packets.mean_delay(),
                p99_packet_delay=packets.delay_at(99),
                max_packet_delay=packets.delay_at(100),
                mean_head_of_line_delay=float(packets.head_wait_area / present_uses),
                offered_bits=float(queues.offered_bits[user]),
                delivered_bits=float(queues.delivered_bits[user]),
                backlog_bits=float(queues.backlog_bits[user]),
            )
        )
    return results
