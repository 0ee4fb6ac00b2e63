"""The gNB's round on a cell stream: hear, ask for the slot `lead_slots` ahead, and send."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dca_sim.client import Grant, Schedule
from dca_sim.client._cell.reports import News
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.delivery import Delivery
from dca_sim.slot_cell.pattern import planned_slots
from dca_sim.slot_cell.sent import SentGrant, SentSlot, UeAccount
from dca_sim.slot_cell.stream.air import Air
from dca_sim.slot_cell.stream.buffers import Buffers
from dca_sim.slot_cell.stream.configs import cell_config, reserved_prbs, ue_config, ues_in_a_gap
from dca_sim.slot_cell.stream.handsets import Handsets, Reception
from dca_sim.slot_cell.stream.validity import Referee
from dca_sim.world.channels import require_extras
from dca_sim.world.population import Population
from dca_sim.world.schedulers import SlotScheduler
from dca_sim.world.traffic.queues import Queues


class _Prepared(NamedTuple):
    """A slot that has been decided, and has not come yet."""

    transmissions: list[tuple[Grant, Reception]]
    sounded_ids: list[int]


class StreamStation:
    def __init__(self, inputs: Inputs, scheduler: SlotScheduler) -> None:
        scenario, carrier = inputs.scenario, inputs.scenario.carrier
        assert carrier is not None
        require_extras(scenario.channel)
        self._scenario, self._carrier, self._scheduler = scenario, carrier, scheduler
        self.population = population = Population(inputs)
        self.queues = Queues(inputs, population)
        self.delivery = Delivery(len(self.queues.owners))
        self._buffers = Buffers(self.queues, self.delivery, 1e3 * carrier.slot_s)
        self._air = Air(inputs, carrier, population)
        self._handsets = Handsets(scenario.seed, carrier)
        self._plan, self._referee = planned_slots(carrier), Referee()
        self._news = News(cell_config(scenario, carrier))
        usual_ports = carrier.soundings * int(population.srs_ports.max())
        self._srs_ports = usual_ports if carrier.srs_ports is None else carrier.srs_ports
        self._csi_period = max(1, round(carrier.csi_period_ms / 1e3 / carrier.slot_s))
        self._csi_due = np.arange(scenario.user_count) % self._csi_period
        self._is_added = np.zeros(scenario.user_count, bool)
        self._prepared = deque[_Prepared]()
        self.decided_until = 0  # the first slot that has not been asked for
        self._receptions: dict[tuple[int, int], Reception] = {}  # by UE and process
        self._to_hear: dict[int, list[Callable[[], None]]] = defaultdict(list)  # by the slot
        self._accounts: dict[int, UeAccount] = {}
        self._leaving_slots = {*population.leaves_at.tolist()}

    def account_of(self, ue_id: int) -> UeAccount | None:
        return self._accounts.get(ue_id)

    def send_slot(self, ends_at: int) -> SentSlot:
        now, queues = self.queues.now, self.queues
        sent = SentSlot(now, self._plan[now % len(self._plan)].shape)
        self._follow_population()
        self._away_ids = ues_in_a_gap(self._carrier, self.population, now)
        for hear in self._to_hear.pop(now, ()):
            hear()
        while self.decided_until < min(now + self._carrier.lead_slots + 1, max(ends_at, now + 1)):
            is_last = self.decided_until + 1 >= ends_at or now + 1 in self._leaving_slots
            self._prepare(self.decided_until, sent, is_last)
            self.decided_until += 1
        prepared = self._prepared.popleft()
        if sent.shape is not None:
            self._transmit(sent, sent.shape.symbols, prepared.transmissions)
            self._measure(now)
        self._sound(sent, prepared.sounded_ids)
        served, bits = self.delivery.end_slot()
        queues.finish_frame(1, served, np.minimum(bits, queues.backlog_bits[served]))
        self._air.end_slot()
        self.population.move_to(queues.now)
        return sent

    def _follow_population(self) -> None:
        for ue in np.flatnonzero(self.population.is_present != self._is_added).tolist():
            self._is_added[ue] = is_new = self.population.is_present[ue]
            if is_new:
                self._news.add_ue(ue + 1, **ue_config(self._scenario, self.population, ue))
                continue
            self._news.release_ue(ue + 1)
            for key in [key for key in self._receptions if key[0] == ue + 1]:
                self.delivery.hand_back(self._receptions.pop(key).block)

    def _prepare(self, slot: int, sent: SentSlot, explain: bool) -> None:
        """Ask for a slot, and fill its new TBs. The scheduler counts its reasons, so `explain` is
        needed only before a UE leaves or the run ends."""
        carrier, (shape, has_srs) = self._carrier, self._plan[slot % len(self._plan)]
        self._buffers.report(self._news, slot, self._is_added)
        report = self._news.take_report(
            slot,
            shape.symbols if shape else None,
            max_grants=carrier.max_grants,
            reserved_prbs=reserved_prbs(carrier, slot),
            unavailable=ues_in_a_gap(carrier, self.population, slot),
            srs_ports=self._srs_ports if has_srs else 0,
            explain=explain,
        )
        asked_ns = time.perf_counter_ns()
        answer = self._scheduler.step(report)
        sent.latencies_ns += [time.perf_counter_ns() - asked_ns] * (shape is not None)
        schedule = self._referee.check(report, answer)
        for status in schedule.ues:
            self._accounts[status.id] = UeAccount(status.link_offset_db, {**status.reason_slots})
        self._prepared.append(_Prepared(self._fill(schedule), schedule.sound))

    def _fill(self, schedule: Schedule) -> list[tuple[Grant, Reception]]:
        for ue, process, _ in schedule.abandoned:
            self.delivery.hand_back(self._receptions.pop((ue, process)).block)
        for grant in schedule.grants:
            if grant.transmission == 1:
                block = self._buffers.fill(grant.ue - 1, grant.tbs_bits)
                self._receptions[grant.ue, grant.process] = self._handsets.expect(block)
        return [(grant, self._receptions[grant.ue, grant.process]) for grant in schedule.grants]

    def _transmit(
        self, sent: SentSlot, symbols: int, planned: list[tuple[Grant, Reception]]
    ) -> None:
        planned = [each for each in planned if not each[1].block.is_handed_back]
        carried = self._air.carry(symbols, [grant for grant, _ in planned])
        for (grant, reception), information in zip(planned, carried, strict=True):
            result = self._handsets.receive(reception, grant, information)
            feedback = partial(
                self._news.record_feedback, grant.ue, grant.process, result, sent.number
            )
            self._to_hear[sent.number + self._carrier.feedback_slots].append(feedback)
            shown = grant.ue, grant.first_prb, grant.prbs, grant.layers, grant.transmission > 1
            sent.grants.append(
                SentGrant(
                    *shown, reception.block.is_decoded, grant.mcs, self._air.power_prbs(grant)
                )
            )

    def _measure(self, now: int) -> None:
        """A CSI report takes as long to arrive as HARQ feedback does."""
        due = np.flatnonzero(self._is_added & (self._csi_due <= now)).tolist()
        for ue in (ue for ue in due if ue + 1 not in self._away_ids):
            self._csi_due[ue] = now + self._csi_period - (now - ue) % self._csi_period
            csi = partial(self._news.record_csi, ue + 1, now, **self._air.measure(ue)._asdict())
            self._to_hear[now + self._carrier.feedback_slots].append(csi)

    def _sound(self, sent: SentSlot, ids: list[int]) -> None:
        sent.sounded_ids = [ue for ue in ids if self._is_added[ue - 1]]
        for ue in sent.sounded_ids:
            if not (self.population.groups[ue - 1].silent_srs or ue in self._away_ids):
                channel, snr_db = self._air.sound(ue - 1)
                details: dict[str, Any] = {
                    "snr_db": snr_db,
                    "prbs_per_sample": self._air.sample_prbs,
                }
                srs = partial(self._news.record_srs, ue, sent.number, channel, **details)
                self._to_hear[sent.number + 1].append(srs)
