"""A run of the emulated cell in slots, and its tally."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from dca_sim.connection.latency import latency_summary_us, new_latency_histogram
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.flow_results import qos_result
from dca_sim.slot_cell.grant_tally import GrantTally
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
_KEPT_UP, _KEPT_UP_WHEN_FULL = 0.9, 0.98  # of the offered bits: delivered, or on their way


class SlotEmulation:
    def __init__(self, inputs: Inputs, scheduler: SlotScheduler) -> None:
        self._inputs, self._policy = inputs, scheduler.policy
        self.ends_at = inputs.scenario.uses  # may be moved, even during the run
        kind = StreamStation if inputs.scenario.is_cell_stream else StatelessStation
        self.station: StreamStation | StatelessStation = kind(inputs, scheduler)
        self.queues = self.station.queues
        self._slot_ms = 1e3 / inputs.scenario.uses_per_s
        self._latency_ns = new_latency_histogram()
        self._decisions, self._tally = 0, GrantTally(inputs.scenario.user_count)
        self._in_flight_area = np.zeros(len(self.queues.owners))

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
        self._tally.add(sent)
        self._decisions += len(sent.latencies_ns)
        for latency_ns in sent.latencies_ns:
            self._latency_ns.record(latency_ns)

    def result(self) -> SlotRunResult:
        scenario, queues, tally = self._inputs.scenario, self.queues, self._tally
        assert scenario.carrier is not None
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
        bler = ratio(tally.first_failures.sum(), tally.first_tries.sum())
        throughput_mbps = self._mbps(queues.delivered_bits.sum(), queues.now)
        offered_mbps = None if is_full.any() else self._mbps(queues.offered_bits.sum(), queues.now)
        band_mhz = scenario.carrier.prbs * scenario.carrier.prb_hz / 1e6
        return SlotRunResult(
            scenario=scenario.name,
            policy=self._policy,
            seed=scenario.seed,
            antennas=scenario.cell.antennas,
            slots=queues.now,
            decisions=self._decisions,
            seconds=queues.now / scenario.uses_per_s,
            throughput_mbps=throughput_mbps,
            offered_mbps=offered_mbps,
            spectral_efficiency=throughput_mbps / band_mhz,
            fair_mbps=fair_rate(rates.tolist()),
            fifth_percentile_mbps=float(np.percentile(rates, 5)),
            mean_delay_ms=ratio(waited_ms.sum(), waited_bits.sum()),
            mean_packet_delay_ms=ratio(packet_ms, sum(each.delivered for each in packets)),
            bler=bler,
            mean_layers=ratio(tally.layer_prbs, tally.granted_prbs),
            prb_utilization=ratio(tally.granted_prbs, tally.offered_prbs),
            grants=int(tally.grants.sum()),
            retransmissions=int(tally.grants.sum() - tally.first_tries.sum()),
            dropped_blocks=self.station.delivery.dropped_blocks,
            soundings=int(tally.soundings.sum()),
            offered_bits=float(queues.offered_bits.sum()),
            delivered_bits=float(queues.delivered_bits.sum()),
            queued_bits=sum(user.queued_bits for user in users),
            in_flight_bits=float(in_flight_bits.sum()),
            latency_us=latency_summary_us(self._latency_ns),
            assumptions=self._inputs.notes,
            warnings=self._inputs.warnings + self._warnings(bler or 0.0, offered_mbps),
            users=users,
            qos=qos_result(scenario, queues, tally.power_prbs, tally.offered_prbs),
            histograms=tally.histograms(),
        )

    def _mbps(self, bits: float, slots: int) -> float:
        return float(bits / max(slots, 1) / self._slot_ms / 1e3)

    def _user_result(self, user: int, mean_delay_ms: float | None) -> SlotUserResult:
        queues, population, tally = self.queues, self.station.population, self._tally
        account = self.station.account_of(user + 1)
        reasons = Counter(account.reason_slots if account else {})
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
            bler=ratio(tally.first_failures[user], tally.first_tries[user]),
            offered_bits=float(queues.offered_bits[own].sum()),
            delivered_bits=delivered_bits,
            queued_bits=max(0.0, float(queues.backlog_bits[own].sum() - in_flight_bits)),
            in_flight_bits=float(in_flight_bits),
            grants=int(tally.grants[user]),
            paired_share=ratio(tally.paired_grants[user], tally.grants[user]),
            prb_share=ratio(tally.prbs[user], tally.offered_prbs),
            mean_rank=ratio(tally.ranks[user], tally.first_tries[user]),
            mean_mcs=ratio(tally.mcs[user], tally.first_tries[user]),
            soundings=int(tally.soundings[user]),
            olla_offset_db=account.olla_offset_db if account else None,
            reasons={
                reason: slots for reason, slots in reasons.most_common() if reason != "served"
            },
        )

    def _has_kept_up(self) -> bool:
        sent_bits = self.queues.delivered_bits.sum() + self.station.delivery.in_flight_bits.sum()
        is_full = self._tally.granted_prbs > 0.95 * self._tally.offered_prbs
        share = _KEPT_UP_WHEN_FULL if is_full else _KEPT_UP
        return bool(sent_bits >= share * self.queues.offered_bits.sum())

    def _warnings(self, bler: float, offered_mbps: float | None) -> list[str]:
        warnings = overload_warnings(self.queues, np.full(len(self.queues.owners), np.nan), True)
        if bler > _WORRYING_BLER and self._tally.first_tries.sum() >= _FEWEST_BLOCKS:
            warnings.append(
                f"{bler:.0%} of first transmissions fail: the predicted SINRs are further off than "
                "OLLA can mend. Try more carrier.soundings, or a lower cell.max_users."
            )
        if offered_mbps and not warnings and self._has_kept_up():
            warnings.append(
                f"The load limits this run, and not the cell: it was offered {offered_mbps:.3g} "
                "Mbit/s, and kept up. For its capacity, add --set traffic.kind=full-buffer."
            )
        if not self._tally.offered_prbs:
            warnings.append("No slot had the 3 symbols that a grant needs: see carrier.symbols.")
        return warnings
