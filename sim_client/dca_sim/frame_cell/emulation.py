"""A run of the emulated cell: a station, its queues, and the tally."""

from collections.abc import Callable, Iterable

import numpy as np

from dca_sim.connection.latency import latency_summary_us, new_latency_histogram
from dca_sim.frame_cell import results
from dca_sim.frame_cell.station import Frame, Station
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.figures import jain_index, ratio
from dca_sim.world.schedulers import Scheduler
from dca_sim.world.traffic.overload import overload_warnings
from dca_sim.world.traffic.queues import Queues

Observer = Callable[[Frame, Queues], None]
_FEWEST_FRAMES = 10  # a bit waits a frame or two, which must be a small part of a run


class Emulation:
    def __init__(self, inputs: Inputs, scheduler: Scheduler) -> None:
        self._inputs, self._policy = inputs, scheduler.policy
        self.ends_at = inputs.scenario.uses  # may be moved, even during the run
        self.station = Station(inputs, scheduler)
        self.queues = Queues(inputs, self.station.population)
        self._latency_ns = new_latency_histogram()
        self._frames = self._exhausted_frames = 0
        self._pilot_uses, self._longest_frame = 0.0, 0
        self._served_uses, self._capacity_bits = np.zeros((2, inputs.scenario.user_count))
        self._is_shielded = scheduler.needs_served_rate and bool(
            inputs.scenario.cell.max_frame_length
        )

    def run(self, observers: Iterable[Observer] = ()) -> None:
        scenario, queues, population = self._inputs.scenario, self.queues, self.station.population
        while queues.now < (end := self.ends_at):
            waits = queues.head_waits(population.present) if scenario.policy.delay_target else None
            frame = self.station.send_frame(queues.backlog_bits, end, waits)
            queues.finish_frame(frame.uses, frame.users, frame.sent_bits)
            self._frames += 1
            self._served_uses[frame.users] += frame.uses
            self._capacity_bits[frame.users] += frame.capacity_bits
            self._longest_frame = max(self._longest_frame, frame.decision.frame_length)
            self._exhausted_frames += frame.decision.budget_exhausted
            self._pilot_uses += frame.pilot_uses
            self._latency_ns.record(frame.latency_ns)
            for observe in observers:
                observe(frame, queues)

    def result(self) -> results.RunResult:
        scenario, queues = self._inputs.scenario, self.queues
        users = results.user_results(self.station.population, queues)
        uses = max(queues.now, 1)
        return results.RunResult(
            scenario=scenario.name,
            policy=self._policy,
            seed=scenario.seed,
            antennas=scenario.cell.antennas,
            uses=queues.now,
            frames=self._frames,
            sum_rate=float(queues.delivered_bits.sum() / uses),
            mean_delay=ratio(queues.backlog_area.sum(), queues.offered_bits.sum()),
            pilot_overhead=self._pilot_uses / uses,
            jain_index=jain_index([user.rate for user in users if user.offered_bits]),
            mean_scheduled_users=float(self._served_uses.sum() / uses),
            budget_exhausted_frames=self._exhausted_frames,
            offered_bits=float(queues.offered_bits.sum()),
            delivered_bits=float(queues.delivered_bits.sum()),
            backlog_bits=float(queues.backlog_bits.sum()),
            latency_us=latency_summary_us(self._latency_ns),
            assumptions=self._inputs.notes,
            warnings=self._inputs.warnings + self._warnings(),
            users=users,
        )

    def _warnings(self) -> list[str]:
        queues, longest = self.queues, self._longest_frame
        arrives = ~queues.is_full_buffer
        left_bits, offered_bits = (
            queues.backlog_bits[arrives].sum(),
            queues.offered_bits[arrives].sum(),
        )
        if longest * _FEWEST_FRAMES > queues.now and left_bits * _FEWEST_FRAMES > offered_bits:
            return [
                f"The run is too short for its frames of up to {longest:,} channel uses, so "
                f"{left_bits / offered_bits:.0%} of the bits are still queued. Use --uses "
                f"{5 * _FEWEST_FRAMES * longest}, or --set cell.max_frame_length="
                f"{max(1, queues.now // (5 * _FEWEST_FRAMES))}."
            ]
        with np.errstate(invalid="ignore"):
            rates = self._capacity_bits / self._served_uses
        return overload_warnings(queues, rates, self._is_shielded)
