"""All that a host must remember from slot to slot, since the scheduler remembers nothing."""

import math
import operator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._frames.estimates import ChannelEstimates
from dca_sim.client._frames.fallback import FALLBACK_POLICY
from dca_sim.client._frames.requests import CellLike, cell_message, with_learnt_speeds
from dca_sim.client._frames.served_rates import ServedRates
from dca_sim.client._slots.awaited import AwaitedFeedback
from dca_sim.client._slots.harq import Block, Harq
from dca_sim.client._transport import MCS_TABLES, TOP_MCS

if TYPE_CHECKING:
    import dca_scheduler

_SLOTS_AT_15_KHZ = 10 * 1024  # before the system frame number wraps
_SERVED_RATE_MS = 400
_PATIENCE = 3  # feedback is awaited for so many timeouts
_LONGEST_WAIT_MS = 200  # for a retransmission, which may be too large for every slot
_PROBE_INTERVAL_MS = 20
_TELLING_MARGIN_DB = 6  # from Shannon's limit: an ACK for a safer MCS says nothing of a higher one


class Transmission(NamedTuple):
    """A grant, with the HARQ process that carries it."""

    user_id: int
    first_prb: int
    prbs: int
    mcs: int
    tbs_bits: int
    dmrs_port: int
    dmrs_symbols: int
    retransmission: bool
    sinr_db: float
    process: int


GRANT_COLUMNS = tuple(name for name in Transmission._fields if name != "process")


class DroppedBlock(NamedTuple):
    """It will not be sent again. Its bits are the host's, to queue anew or to give up."""

    user_id: int
    process: int
    tbs_bits: int
    payload_bits: float  # what it took from the queue; the rest was padding


class SlotTracker:
    """Estimates and their ages, learnt speeds, HARQ processes, the outer loop and served rates.

    In each slot: `start_slot`, `reports` for the scheduler, and `record_decision`. Estimates and
    feedback are recorded whenever they come. Times are in slots.
    """

    def __init__(
        self,
        cell: CellLike,
        *,
        numerology: int = 1,
        mcs_table: int = 2,
        feedback_timeout: int = 32,
    ) -> None:
        """A TB that has had no feedback for `feedback_timeout` slots is sent again. After four
        transmissions, or 200 ms without room for one, `start_slot` hands it back."""
        if numerology not in range(4) or mcs_table not in TOP_MCS or feedback_timeout < 1:
            raise ValueError(
                "numerology must be from 0 to 3, mcs_table 1 or 2, and feedback_timeout at least 1"
            )
        message, self._per_ms = cell_message(cell), 2**numerology
        self._snr_db = message.snr_db if message.HasField("snr_db") else 15.0
        self._mcs_table, self._feedback_timeout = mcs_table, feedback_timeout
        self._estimates = ChannelEstimates(
            message.antennas, carrier_hz=message.carrier_hz or 2.6e9, units_per_s=1e3 * self._per_ms
        )
        self._served_rates = ServedRates(_SERVED_RATE_MS * self._per_ms)
        self._users: dict[int, Harq] = {}
        self._queue_bits: dict[int, float] = {}
        self._dropped: list[DroppedBlock] = []
        self._awaited = AwaitedFeedback(_PATIENCE * feedback_timeout)
        self._now, self._has_started = 0, False

    def start_slot(self, number: int | None = None) -> list[DroppedBlock]:
        """Move on to the slot of this number, or to the next. Return the blocks given up since.

        `number` may count on for ever, or wrap as 10 × 2^numerology × SFN + slot does.
        """
        number = None if number is None else operator.index(number)  # NumPy's would wrap
        if not self._has_started:
            self._now, self._has_started, passed = number or 0, True, 0
        elif number is None:
            passed = 1
        else:
            passed = number - self._now
            passed = passed if passed >= 0 else passed % (_SLOTS_AT_15_KHZ * self._per_ms)
        self._now += passed
        self._awaited.expire(self._now)
        self._estimates.advance(passed)
        self._served_rates.record((), (), passed)
        limits = self._now - self._feedback_timeout, self._now - _LONGEST_WAIT_MS * self._per_ms
        dropped, self._dropped = self._dropped, []
        for user_id, harq in self._users.items():
            if harq.blocks:
                dropped += [DroppedBlock(user_id, *each) for each in harq.expire(*limits)]
        return dropped

    def record_estimates(
        self,
        user_ids: ArrayLike,
        rows: ArrayLike,
        age: ArrayLike = 0,
        pilot_snr_db: ArrayLike | None = None,
    ) -> None:
        """Keep the mid-band rows of an SRS that came `age` slots before the last `start_slot`."""
        self._estimates.record(user_ids, rows, age, pilot_snr_db)

    def record_feedback(
        self, user_id: int, process: int, ack: bool, slot: int | None = None
    ) -> None:
        """`slot` is that of the transmission, as given to `start_slot`. With it, feedback may be
        of any age. Without it, it must come within three times `feedback_timeout`.

        Feedback for a process that is idle, or for a user that has left, is ignored.
        """
        if slot is not None:
            period = _SLOTS_AT_15_KHZ * self._per_ms
            slot = self._now - (self._now - operator.index(slot)) % period
        sent_at = self._awaited.answer(user_id, process, slot)
        if (harq := self._users.get(user_id)) is not None:
            harq.hear(process, ack, sent_at, is_exact=slot is not None)

    def forget(self, user_id: int) -> list[DroppedBlock]:
        """For an id that is reused at once. Return the user's blocks in flight.

        A user that `reports` leaves out is forgotten too, and `start_slot` returns its blocks.
        """
        blocks = self._users.pop(user_id, Harq()).blocks
        self._estimates.forget(user_id)
        self._served_rates.forget(user_id)
        return [
            DroppedBlock(user_id, n, each.tbs_bits, each.payload_bits) for n, each in blocks.items()
        ]

    def reports(
        self, *, id: ArrayLike, queue_bits: ArrayLike, **columns: ArrayLike | None
    ) -> dict[str, Any]:
        """Complete the host's columns of `Users` to the arguments of `schedule_slot`.

        `id` has every user in the cell, and `queue_bits` the bits that are in no HARQ process.
        A user with no coherence, speed or mobility gets the speed that its estimates show.
        """
        ids, queues = np.asarray(id).tolist(), np.array(queue_bits, float)
        if queues.shape != (len(ids),):
            raise ValueError(f"queue_bits has shape {queues.shape}, for {len(ids)} ids")
        given = {name: values for name, values in columns.items() if values is not None}
        for user_id in sorted(self._users.keys() - ids):
            self._dropped += self.forget(user_id)
        sizes, offsets_db, cuts_db = [0] * len(ids), [], []
        for n, user_id in enumerate(ids):
            harq = self._users.get(user_id) or self._users.setdefault(user_id, Harq())
            held = self._awaited.held_processes(user_id)
            if not harq.takes_new_data(self._now, _PROBE_INTERVAL_MS * self._per_ms, held):
                queues[n] = -0.0 if queues[n] else 0.0  # see `Users.queue_bits`
            harq.reported = harq.oldest_failed()
            if harq.reported is not None:
                sizes[n] = harq.blocks[harq.reported].tbs_bits
            offsets_db.append(harq.loop.offset_db)
            cuts_db.append(harq.loop.snr_cut_db)
        if any(cuts_db):
            snr_db = np.asarray(given.get("snr_db", np.nan), float)
            cut_db = np.where(np.isnan(snr_db), self._snr_db, snr_db) - cuts_db
            given["snr_db"] = np.where(cuts_db, np.maximum(cut_db, -100), snr_db)
        self._queue_bits = dict(zip(ids, queues.tolist(), strict=True))
        kept = {
            "frame": self._now,
            "id": ids,
            "queue_bits": queues,
            "retransmit_bits": sizes,
            "sinr_offset_db": offsets_db,
            "served_rate": self._served_rates.column(ids),
            **self._estimates.reports(ids),
        }
        return {**kept, **with_learnt_speeds(given, ids, self._estimates)}

    def record_decision(
        self, decision: "pb.SlotDecision | dca_scheduler.SlotDecision"
    ) -> list[Transmission]:
        """Take the answer to this slot's `reports`, and return what to send.

        A grant is left out if its user was forgotten since, or its block acknowledged.
        """
        grants, is_fallback = decision.grants, decision.policy == FALLBACK_POLICY
        if unknown := set(grants.user_id) - self._queue_bits.keys():
            raise ValueError(f"user {min(unknown)} has a grant, but is not in the last reports")
        columns = [getattr(grants, name) for name in GRANT_COLUMNS]
        processes = map(self._process_for, grants.user_id, grants.retransmission)
        sent = [each for each in map(Transmission, *columns, processes) if each.process >= 0]
        for each in sent:
            harq, bits = self._users[each.user_id], float(each.tbs_bits)
            if each.retransmission:
                harq.send_again(each.process, self._now)
            else:
                may_raise = not is_fallback and self._tests_the_channel(each)
                bits = min(bits, self._queue_bits[each.user_id])
                block = Block(each.tbs_bits, bits, self._now, self._now, may_raise, each.mcs > 0)
                harq.send(each.process, block)
            self._awaited.add(each.user_id, each.process, self._now)
            # Bits granted, not delivered: a user that hears nothing must not look starved.
            self._served_rates.add(each.user_id, bits)
        return sent

    def _process_for(self, user_id: int, is_retransmission: bool) -> int:
        """Return -1 for none."""
        if (harq := self._users.get(user_id)) is None:
            return -1
        held = self._awaited.held_processes(user_id)
        process = harq.take_reported() if is_retransmission else harq.free_process(held)
        return -1 if process is None else process

    def _tests_the_channel(self, sent: Transmission) -> bool:
        """A short queue is sent far under what its SINR carries, and nothing is above the top."""
        carried = math.log2(1 + 10 ** ((sent.sinr_db - _TELLING_MARGIN_DB) / 10))
        efficiency = MCS_TABLES[self._mcs_table][sent.mcs].efficiency
        return sent.mcs < TOP_MCS[self._mcs_table] and efficiency >= carried
