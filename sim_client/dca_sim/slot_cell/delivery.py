"""Blocks in flight: what each carries, what its user has heard of it, and when it counts.

A user combines a block's transmissions, and decodes it once their information adds up to its size.
Its bits are delivered in order, so a failed block holds up the later ones.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dca_sim.client import DroppedBlock, Transmission
from dca_sim.client._arrays import Floats, Ints

_DUST_BITS = 1e-6  # what rounding leaves of a queue


@dataclass(slots=True, eq=False)
class _Block:
    payload_bits: float
    missing_bits: float  # of information; it is decoded at 0


class Delivery:
    def __init__(self, users: int) -> None:
        self.in_flight_bits = np.zeros(users)
        self.dropped_blocks = 0
        self._by_process: dict[tuple[int, int], _Block] = {}
        self._undelivered: dict[int, list[_Block]] = defaultdict(list)
        self._changed: set[int] = set()

    def queued_bits(self, backlog_bits: Floats) -> Floats:
        queued_bits = backlog_bits - self.in_flight_bits
        return np.asarray(queued_bits * (queued_bits > _DUST_BITS))

    def receive(self, sent: Transmission, queued_bits: float, information_bits: float) -> bool:
        """Return whether the block is decoded by now."""
        user = sent.user_id - 1
        if not sent.retransmission:
            block = _Block(min(queued_bits, sent.tbs_bits), sent.tbs_bits)
            self._by_process[user, sent.process] = block
            self._undelivered[user].append(block)
        block = self._by_process[user, sent.process]
        block.missing_bits -= information_bits
        self._changed.add(user)
        return block.missing_bits <= 0

    def hand_back(self, dropped: DroppedBlock) -> None:
        """Queue its bits again, unless it was decoded and only its feedback was lost."""
        user = dropped.user_id - 1
        if (block := self._by_process.pop((user, dropped.process))).missing_bits > 0:
            self._undelivered[user].remove(block)
            self.in_flight_bits[user] -= block.payload_bits
            self.dropped_blocks += 1
            self._changed.add(user)

    def end_slot(self) -> tuple[Ints, Floats]:
        """Return the users that are delivered bits in this slot, and how many."""
        delivered: dict[int, float] = {}
        for user in sorted(self._changed):
            blocks = self._undelivered[user]
            while blocks and blocks[0].missing_bits <= 0:
                delivered[user] = delivered.get(user, 0.0) + blocks.pop(0).payload_bits
            self.in_flight_bits[user] = sum(block.payload_bits for block in blocks)
        self._changed.clear()
        return np.array([*delivered], np.int64), np.array([*delivered.values()])
