"""A run of the emulated cell in slots, and its tally."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from dca_sim.connection.latency import latency_summary_us, new_latency_histogram
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.flow_results import qos_result
from dca_sim.slot_cell.results import SlotRunResult, SlotUserResult
from dca_sim.slot_cell.sent import SentSlot
from dca_sim.slot_cell.stateless.station import StatelessStation
from dca_sim.slot_cell.stream.station import StreamStation
from dca_sim.world.figures import fair_rate, ratio
from dca_sim.world.schedulers import SlotScheduler
from dca_sim.world.traffic.overload import overload_warnings
from dca_sim.world.traffic.queues import Queues

SlotObserver = Callable[[SentSlot, Queues], None]
_WORRYING_BLER, _FEWEST_BLOCKS = 0.25, 200


class SlotEmulation:
    def __init__(self, inputs: Inputs, scheduler: SlotScheduler) -> None:
        self._inputs, self._policy = inputs, scheduler.policy
        self.ends_at = inputs.scenario.uses  # may be moved, even during the run
        kind = StreamStation if inputs.scenario.is_cell_stream else StatelessStation
        self.station: StreamStation | StatelessStation = kind(inputs, scheduler)
        self.queues = self.station.queues
        self._slot_ms = 1e3 / inputs.scenario.uses_per_s
        self._latency_ns = new_latency_histogram()
        self._counts: Counter[str] = Counter()
        self._first_tries, self._first_failures = np.zeros((2, inputs.scenario.user_count))
        self._in_flight_area = np.zeros(len(self.queues.owners))
        self._power_prbs = np.zeros(inputs.scenario.user_count)

    def run(self, observers: Iterable[SlotObserver] = ()) -> None:
        while self.queues.now < max(self.ends_at, self.station.decided_until):
            delivered_bits = self.queues.delivered_bits.copy()
            sent = self.station.send_slot(self.ends_at)
            self._in_flight_area += self.station.delivery.in_flight_bits
            self._in_flight_area += self.queues.delivered_bits - delivered_bits
            self._count(sent)
            for observe in observers:
                observe(sent, self.queues)

    def _count(self, sent: SentSlot) -> None:
        counts = self._counts
        counts["soundings"] += len(sent.sounded_ids)
        for latency_ns in sent.latencies_ns:
            self._latency_ns.record(latency_ns)
            counts["decisions"] += 1
        if sent.shape is not None:
            counts["offered_prbs"] += sent.shape.prbs * sent.shape.has_room
        counts["grants"] += len(sent.grants)
        counts["granted_prbs"] += sent.granted_prbs
        for each in sent.grants:
            counts["layer_prbs"] += each.prbs * each.layers
            self._power_prbs[each.user_id - 1] += each.power_prbs
            if not each.retransmission:
                self._first_tries[each.user_id - 1] += 1
                self._first_failures[each.user_id - 1] += not each.is_decoded

    def result(self) -> SlotRunResult:
        scenario, queues, counts = self._inputs.scenario, self.queues, self._counts
        queues.settle()
        is_full, in_flight_bits = queues.is_full_buffer, self.station.delivery.in_flight_bits
        waited_ms = np.where(is_full, self._in_flight_area, queues.backlog_area) * self._slot_ms
        waited_bits = np.where(is_full, queues.delivered_bits + in_flight_bits, queues.offered_bits)
        delays_ms = map(
            ratio, *(np.bincount(queues.owners, each) for each in (waited_ms, waited_bits))
        )
        users = [self._user_result(user, delay_ms) for user, delay_ms in enumerate(delays_ms)]
        rates = np.array([user.throughput_mbps for user in users if user.offered_bits] or [0.0])
        packets = [each for each, full in zip(queues.packets, is_full, strict=True) if not full]
        packet_ms = sum(each.total_delay for each in packets) * self._slot_ms
        bler = ratio(self._first_failures.sum(), self._first_tries.sum())
        return SlotRunResult(
            scenario=scenario.name,
            policy=self._policy,
            seed=scenario.seed,
            antennas=scenario.cell.antennas,
            slots=queues.now,
            decisions=counts["decisions"],
            seconds=queues.now / scenario.uses_per_s,
            throughput_mbps=self._mbps(queues.delivered_bits.sum(), queues.now),
            fair_mbps=fair_rate(rates.tolist()),
            fifth_percentile_mbps=float(np.percentile(rates, 5)),
            mean_delay_ms=ratio(waited_ms.sum(), waited_bits.sum()),
            mean_packet_delay_ms=ratio(packet_ms, sum(each.delivered for each in packets)),
            bler=bler,
            mean_layers=ratio(counts["layer_prbs"], counts["granted_prbs"]),
            prb_utilization=ratio(counts["granted_prbs"], counts["offered_prbs"]),
            grants=counts["grants"],
            retransmissions=counts["grants"] - int(self._first_tries.sum()),
            dropped_blocks=self.station.delivery.dropped_blocks,
            soundings=counts["soundings"],
            offered_bits=float(queues.offered_bits.sum()),
            delivered_bits=float(queues.delivered_bits.sum()),
            queued_bits=sum(user.queued_bits for user in users),
            in_flight_bits=float(in_flight_bits.sum()),
            latency_us=latency_summary_us(self._latency_ns),
            assumptions=self._inputs.notes,
            warnings=self._inputs.warnings + self._warnings(bler or 0.0),
            users=users,
            qos=qos_result(scenario, queues, self._power_prbs, counts["offered_prbs"]),
        )

    def _mbps(self, bits: float, slots: int) -> float:
        return float(bits / max(slots, 1) / self._slot_ms / 1e3)

    def _user_result(self, user: int, mean_delay_ms: float | None) -> SlotUserResult:
        queues, population = self.queues, self.station.population
        own = np.flatnonzero(queues.owners == user)
        first, delivered_bits = own[0], float(queues.delivered_bits[own].sum())
        packets, in_flight_bits = (
            queues.packets[first],
            self.station.delivery.in_flight_bits[own].sum(),
        )

        def in_ms(slots: float | None) -> float | None:
            return None if slots is None or queues.is_full_buffer[first] else slots * self._slot_ms

        return SlotUserResult(
            id=int(population.ids[user]),
            speed_kmh=round(float(population.speeds_kmh()[user]), 6),
            snr_db=float(population.snr_db[user]),
            throughput_mbps=self._mbps(delivered_bits, queues.present_time()[first]),
            mean_delay_ms=mean_delay_ms,
            mean_packet_delay_ms=in_ms(packets.mean_delay()),
            p99_packet_delay_ms=in_ms(packets.delay_at(99)),
            bler=ratio(self._first_failures[user], self._first_tries[user]),
            offered_bits=float(queues.offered_bits[own].sum()),
            delivered_bits=delivered_bits,
            queued_bits=max(0.0, float(queues.backlog_bits[own].sum() - in_flight_bits)),
            in_flight_bits=float(in_flight_bits),
        )

    def _warnings(self, bler: float) -> list[str]:
        warnings = overload_warnings(self.queues, np.full(len(self.queues.owners), np.nan), True)
        if bler > _WORRYING_BLER and self._first_tries.sum() >= _FEWEST_BLOCKS:
            warnings.append(
                f"{bler:.0%} of first transmissions fail: the predicted SINRs are further off than "
                "the outer loop can mend. Try more carrier.soundings, or a lower cell.max_users."
            )
        if not self._counts["offered_prbs"]:
            warnings.append("No slot had the 3 symbols that a grant needs: see carrier.symbols.")
        return warnings
