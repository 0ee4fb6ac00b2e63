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
from dca_sim.client._slots.awaited import AwaitedFeedback
from dca_sim.client._slots.harq import Block
from dca_sim.client._slots.scale import ScaleCheck
from dca_sim.client._slots.ue import Backlog, TrackedUe
from dca_sim.client._transport import MCS_TABLES, TOP_MCS

if TYPE_CHECKING:
    import dca_scheduler

_SLOTS_AT_15_KHZ = 10 * 1024  # before the system frame number wraps
# The served rates' window. It starts short again with each new download, which would otherwise
# take the whole cell until its own average had caught up.
_SHORTEST_WINDOW_MS, _LONGEST_WINDOW_MS = 5, 400
_SILENT_AFTER_MS = 100  # a younger estimate is kept, whatever became of the SRS requests
_NO_PILOT_DB = -100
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
        self._scale = ScaleCheck()
        self._window_slots, self._has_new_download = _LONGEST_WINDOW_MS * self._per_ms, False
        self._users: dict[int, TrackedUe] = {}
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
        if self._has_new_download:
            self._window_slots, self._has_new_download = _SHORTEST_WINDOW_MS * self._per_ms, False
        self._window_slots = min(self._window_slots + passed, _LONGEST_WINDOW_MS * self._per_ms)
        kept = math.exp(-passed / self._window_slots)
        limits = self._now - self._feedback_timeout, self._now - _LONGEST_WAIT_MS * self._per_ms
        dropped, self._dropped = self._dropped, []
        for user_id, ue in self._users.items():
            ue.served_rate *= kept
            if ue.harq.blocks:
                dropped += [DroppedBlock(user_id, *each) for each in ue.harq.expire(*limits)]
        return dropped

    def record_estimates(
        self,
        user_ids: ArrayLike,
        rows: ArrayLike,
        age: ArrayLike = 0,
        pilot_snr_db: ArrayLike | None = None,
    ) -> None:
        """Keep the mid-band rows of an SRS that came `age` slots before the last `start_slot`.

        A row has a mean power of 1 for each antenna: the path loss goes into `snr_db`.
        """
        self._estimates.record(user_ids, rows, age, pilot_snr_db)
        for user_id, row in zip(np.asarray(user_ids).tolist(), np.asarray(rows), strict=False):
            if user_id in self._users and row.any():
                self._users[user_id].srs_requests = 0
        self._scale.add(rows, pilot_snr_db)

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
        if (ue := self._users.get(user_id)) is not None:
            ue.harq.hear(process, ack, sent_at, is_exact=slot is not None)

    def forget(self, user_id: int) -> list[DroppedBlock]:
        """For an id that is reused at once. Return the user's blocks in flight.

        A user that `reports` leaves out is forgotten too, and `start_slot` returns its blocks.
        """
        blocks = self._users.pop(user_id).harq.blocks if user_id in self._users else {}
        self._estimates.forget(user_id)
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
            if user_id not in self._users:
                self._users[user_id] = TrackedUe(Backlog(self._now))
            elif not queues[n]:
                self._users[user_id].backlog = Backlog(self._now)
            harq, held = self._users[user_id].harq, self._awaited.held_processes(user_id)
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
            "served_rate": [self._users[user_id].served_rate for user_id in ids],
            **self._estimate_columns(
                ids, are_own=given.keys().isdisjoint(("channel", "channel_age"))
            ),
        }
        return {**kept, **with_learnt_speeds(given, ids, self._estimates)}

    def _estimate_columns(self, ids: list[int], are_own: bool) -> dict[str, Any]:
        """Where the host keeps the estimates, we cannot tell whose SRS does not come."""
        columns = self._estimates.reports(ids)
        if not are_own:
            return columns
        for n, user_id in enumerate(ids):
            age = self._users[user_id].age_while_silent(self._now)
            if age is not None and not columns["channel_age"][n] < _SILENT_AFTER_MS * self._per_ms:
                columns["channel"][n], columns["channel_age"][n] = 0, age
                columns["pilot_snr_db"][n] = _NO_PILOT_DB
        return columns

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
            self._record_grant(each, is_fallback)
        for user_id in self._users.keys() & decision.sound_user_ids:
            self._users[user_id].srs_requests += 1
            self._users[user_id].srs_requested_at = self._now
        return sent

    def _record_grant(self, sent: Transmission, is_fallback: bool) -> None:
        ue, now, bits = self._users[sent.user_id], self._now, float(sent.tbs_bits)
        if sent.retransmission:
            ue.harq.send_again(sent.process, now)
        else:
            may_raise = not is_fallback and self._tests_the_channel(sent)
            bits = min(bits, self._queue_bits[sent.user_id])
            ue.harq.send(
                sent.process, Block(sent.tbs_bits, bits, now, now, may_raise, sent.mcs > 0)
            )
            self._has_new_download |= ue.starts_a_download(bits, now)
        self._awaited.add(sent.user_id, sent.process, now)
        # Bits granted, not delivered: a user that hears nothing must not look starved.
        ue.served_rate += bits / self._window_slots

    def _process_for(self, user_id: int, is_retransmission: bool) -> int:
        """Return -1 for none."""
        if (ue := self._users.get(user_id)) is None:
            return -1
        held = self._awaited.held_processes(user_id)
        process = ue.harq.take_reported() if is_retransmission else ue.harq.free_process(held)
        return -1 if process is None else process

    def _tests_the_channel(self, sent: Transmission) -> bool:
        """A short queue is sent far under what its SINR carries, and nothing is above the top."""
        carried = math.log2(1 + 10 ** ((sent.sinr_db - _TELLING_MARGIN_DB) / 10))
        efficiency = MCS_TABLES[self._mcs_table][sent.mcs].efficiency
        return sent.mcs < TOP_MCS[self._mcs_table] and efficiency >= carried
