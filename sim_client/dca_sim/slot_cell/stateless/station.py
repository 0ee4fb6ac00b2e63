"""The base station's round in slots: hear, report, get a decision, check it, and send."""

import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from dca_sim.client import SlotTracker, Transmission
from dca_sim.client._arrays import Floats
from dca_sim.client._transport import SlotShape
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.delivery import Block, Delivery
from dca_sim.slot_cell.pattern import planned_slots
from dca_sim.slot_cell.sent import SentGrant, SentSlot, UeAccount
from dca_sim.slot_cell.stateless.link import Link
from dca_sim.slot_cell.stateless.validity import groups_of, slot_fault
from dca_sim.world.channels import require_extras
from dca_sim.world.population import Population
from dca_sim.world.randomness import Stream, generator
from dca_sim.world.schedulers import InvalidDecisionError, SlotScheduler
from dca_sim.world.traffic.queues import Queues

_FEEDBACK_GRACE_SLOTS = 4


@dataclass(slots=True)
class _Reception:
    """A TB is decoded once its transmissions' information adds up to its size."""

    block: Block
    missing_bits: float


class StatelessStation:
    decided_until = 0  # it decides no slot ahead

    def __init__(self, inputs: Inputs, scheduler: SlotScheduler) -> None:
        scenario, cell, carrier = inputs.scenario, inputs.scenario.cell, inputs.scenario.carrier
        assert carrier is not None
        require_extras(scenario.channel)
        self._scenario, self._carrier, self._scheduler = scenario, carrier, scheduler
        self.population = Population(inputs)
        self.queues = Queues(inputs, self.population)
        self.delivery = Delivery(scenario.user_count)
        self._link = Link(inputs, carrier, self.population)
        self._plan = planned_slots(carrier)
        self._max_layers = min(cell.antennas, cell.max_users or cell.antennas)
        self._tracker = SlotTracker(
            cell.contract_fields(),
            numerology=carrier.numerology,
            mcs_table=carrier.mcs_table,
            feedback_timeout=carrier.feedback_slots + _FEEDBACK_GRACE_SLOTS,
        )
        self._feedback: deque[tuple[int, int, bool, int]] = deque()  # id, process, ACK, slot
        self._losses = generator(scenario.seed, Stream.FEEDBACK_LOSS)
        self._receptions: dict[tuple[int, int], _Reception] = {}  # by UE and process
        self._to_sound: list[int] = []
        self._srs: tuple[Any, ...] | None = None
        self._reasons = Counter[tuple[int, str]]()
        self._offsets_db: dict[int, float] = {}

    def account_of(self, ue_id: int) -> UeAccount | None:
        slots = {reason: count for (ue, reason), count in self._reasons.items() if ue == ue_id}
        return UeAccount(self._offsets_db[ue_id], slots) if ue_id in self._offsets_db else None

    def send_slot(self, _ends_at: int) -> SentSlot:
        now, queues = self.queues.now, self.queues
        shape, has_srs = self._plan[now % len(self._plan)]
        sent = SentSlot(now, shape)
        self._hear(now)
        if shape is not None:
            self._transmit(sent, shape, self.delivery.queued_bits(queues.backlog_bits))
        if has_srs and self._to_sound:
            sent.sounded_ids = self._sound(self._carrier.soundings)
        users, bits = self.delivery.end_slot()
        queues.finish_frame(1, users, np.minimum(bits, queues.backlog_bits[users]))
        self._link.end_slot()
        self.population.move_to(queues.now)
        return sent

    def _hear(self, now: int) -> None:
        while self._feedback and self._feedback[0][-1] + self._carrier.feedback_slots <= now:
            self._tracker.record_feedback(*self._feedback.popleft())
        for dropped in self._tracker.start_slot(now):
            self.delivery.hand_back(self._receptions.pop((dropped.user_id, dropped.process)).block)
        if self._srs is not None:
            self._tracker.record_estimates(*self._srs)
            self._srs = None

    def _sound(self, resources: int) -> list[int]:
        ids, self._to_sound = self._to_sound[:resources], self._to_sound[resources:]
        rows, snr_db = self._link.sound(np.array(ids) - 1)
        self._srs = (ids, rows, 0.5, snr_db)  # by the next slot's start, it is half a slot old
        return ids

    def _reports(self, queued_bits: Floats) -> dict[str, Any]:
        population, channel = self.population, self._scenario.channel
        columns: dict[str, Any] = dict(population.reports)
        if channel.learn_speeds:
            columns |= dict.fromkeys(("coherence", "speed_kmh", "mobility"))
        if self._scenario.policy.delay_target:
            columns["head_of_line_wait"] = self.queues.head_waits(population.present)
        reports = self._tracker.reports(queue_bits=queued_bits[population.present], **columns)
        if not (channel.send_estimates or self._scheduler.needs_channel):
            del reports["channel"]
        return reports

    def _transmit(self, sent: SentSlot, shape: SlotShape, queued_bits: Floats) -> None:
        reports, asked_ns = self._reports(queued_bits), time.perf_counter_ns()
        decision = self._scheduler.decide_slot(shape, reports)
        sent.latencies_ns.append(time.perf_counter_ns() - asked_ns)
        if fault := slot_fault(decision, shape, self._max_layers, reports):
            raise InvalidDecisionError(f"invalid decision in slot {sent.number}: {fault}")
        self._to_sound += decision.sound_user_ids
        self._offsets_db.update(zip(reports["id"], reports["sinr_offset_db"], strict=True))
        if shape.has_room:
            self._reasons.update(zip(reports["id"], decision.reasons, strict=False))
        loss = self._carrier.feedback_loss
        for group in groups_of(self._tracker.record_decision(decision)):
            for each, bits in zip(group, self._link.carry(shape, group).tolist(), strict=True):
                ack = self._receive(each, queued_bits[each.user_id - 1], bits)
                sent.grants.append(
                    SentGrant(
                        each.user_id,
                        each.first_prb,
                        each.prbs,
                        1,
                        each.retransmission,
                        ack,
                        each.mcs,
                    )
                )
                if not (loss and self._losses.random() < loss):
                    self._feedback.append((each.user_id, each.process, ack, sent.number))

    def _receive(self, sent: Transmission, queued_bits: float, information_bits: float) -> bool:
        """Return whether the TB is decoded by now."""
        if not sent.retransmission:
            block = self.delivery.load({sent.user_id - 1: min(queued_bits, sent.tbs_bits)})
            self._receptions[sent.user_id, sent.process] = _Reception(block, sent.tbs_bits)
        reception = self._receptions[sent.user_id, sent.process]
        reception.missing_bits -= information_bits
        reception.block.is_decoded = reception.missing_bits <= 0
        return reception.block.is_decoded
