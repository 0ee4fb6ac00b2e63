"""The base station's round: report, get a decision, check it, and put it on the air."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dca_sim.client import ChannelEstimates, ServedRates
from dca_sim.client._arrays import Floats, Ints
from dca_sim.frame_cell.link import Link
from dca_sim.frame_cell.validity import decision_fault
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels import require_extras
from dca_sim.world.population import Population, coherence_at
from dca_sim.world.schedulers import Decision, InvalidDecisionError, Scheduler


@dataclass(frozen=True, slots=True)
class Frame:
    start: int
    uses: int  # less than the decision's length only where the run ends
    decision: Decision
    users: Ints  # positions in the population
    capacity_bits: Floats
    sent_bits: Floats  # the capacity, or the queue if that is less
    latency_ns: int

    @property
    def pilot_uses(self) -> float:
        return self.decision.pilot_uses * self.uses / self.decision.frame_length


def _link_of(inputs: Inputs, population: Population) -> Link:
    require_extras(inputs.scenario.channel)
    if inputs.scenario.channel.phy == "shannon":
        return Link(inputs, population)
    from dca_sim.frame_cell.sionna_link import SionnaLink

    return SionnaLink(inputs, population)


class Station:
    def __init__(self, inputs: Inputs, scheduler: Scheduler) -> None:
        self.population = Population(inputs)
        self.now = 0
        self._cell = inputs.scenario.cell
        self._scheduler = scheduler
        self._served_rates = ServedRates()
        self._link = _link_of(inputs, self.population)
        cell, channel = self._cell, inputs.scenario.channel
        can_send = channel.model != "block" and scheduler.uses_estimates
        self._sends_estimates = can_send and channel.send_estimates
        self._learns_speeds = channel.learn_speeds
        self._estimates = ChannelEstimates(
            cell.antennas, carrier_hz=cell.carrier_hz, units_per_s=cell.coherence_bandwidth_hz
        )

    def send_frame(self, backlog_bits: Floats, end: int, head_waits: Floats | None = None) -> Frame:
        """Run one frame, or as much of it as comes before `end`."""
        population, present = self.population, self.population.present
        self._link.start_frame()
        reports: dict[str, Any] = {**population.reports, "queue_bits": backlog_bits[present]}
        if head_waits is not None:
            reports["head_of_line_wait"] = head_waits
        if self._scheduler.needs_served_rate:
            reports["served_rate"] = self._served_rates.column(reports["id"].tolist())
        coherence = population.reported_coherence[present]
        if self._sends_estimates:
            reports |= self._estimates.reports(reports["id"].tolist())
        if self._learns_speeds:
            reports["speed_kmh"] = self._estimates.speeds_kmh(reports["id"].tolist())
            reports["coherence"] = reports["mobility"] = None
            coherence = coherence_at(self._cell, reports["speed_kmh"])
        if self._scheduler.needs_channel:
            reports["channel"] = self._link.genie_rows(present)
        asked_ns = time.perf_counter_ns()
        decision = self._scheduler.decide(reports)
        latency_ns = time.perf_counter_ns() - asked_ns
        self._check(decision, reports, coherence)
        users = np.array(decision.user_ids, np.int64) - 1
        start, uses = self.now, min(decision.frame_length, end - self.now)
        capacity_bits = self._link.carry(decision, users, uses)
        sent_bits = np.minimum(backlog_bits[users], capacity_bits)
        if self._scheduler.needs_served_rate:
            self._served_rates.record(decision.user_ids, sent_bits.tolist(), uses)
        if self._sends_estimates or self._learns_speeds:
            self._estimates.advance(uses)
            for rows, offsets in self._link.heard():
                self._estimates.record(users + 1, rows, uses - offsets, self._link.pilot_snr_db)
        self.now += uses
        population.move_to(self.now)
        return Frame(start, uses, decision, users, capacity_bits, sent_bits, latency_ns)

    def _check(self, decision: Decision, reports: dict[str, Any], coherence: Ints) -> None:
        states = zip(reports["queue_bits"].tolist(), coherence.tolist(), strict=True)
        users = dict(zip(reports["id"].tolist(), states, strict=True))
        if fault := decision_fault(decision, self._cell, users):
            raise InvalidDecisionError(f"invalid decision at channel use {self.now}: {fault}")
