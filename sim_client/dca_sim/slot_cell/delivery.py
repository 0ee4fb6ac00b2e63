"""Transport blocks in flight: what each carries, and when it counts.

A flow's bits are delivered in order, so a failed TB holds up the later ones.
"""

from dataclasses import dataclass

import numpy as np

from dca_sim.client._arrays import Floats, Ints

_DUST_BITS = 1e-6  # what rounding leaves of a queue


@dataclass(slots=True, eq=False)
class Block:
    payload_bits: dict[int, float]  # by queue
    is_decoded: bool = False
    is_handed_back: bool = False


class Delivery:
    def __init__(self, queues: int) -> None:
        self.in_flight_bits = np.zeros(queues)
        self.dropped_blocks = 0
        self._undelivered: dict[int, list[Block]] = {}

    def queued_bits(self, backlog_bits: Floats) -> Floats:
        queued_bits = backlog_bits - self.in_flight_bits
        return np.asarray(queued_bits * (queued_bits > _DUST_BITS))

    def load(self, payload_bits: dict[int, float]) -> Block:
        block = Block(payload_bits)
        for queue, bits in payload_bits.items():
            self._undelivered.setdefault(queue, []).append(block)
            self.in_flight_bits[queue] += bits
        return block

    def hand_back(self, block: Block) -> None:
        """Queue its bits again, unless it was decoded and only its feedback was lost."""
        block.is_handed_back = True
        if not block.is_decoded:
            for queue, bits in block.payload_bits.items():
                self._undelivered[queue].remove(block)
                self.in_flight_bits[queue] -= bits
            self.dropped_blocks += 1

    def end_slot(self) -> tuple[Ints, Floats]:
        """Return the queues that are delivered bits in this slot, and how many."""
        delivered: dict[int, float] = {}
        for queue, blocks in sorted(self._undelivered.items()):
            while blocks and blocks[0].is_decoded:
                delivered[queue] = delivered.get(queue, 0.0) + blocks.pop(0).payload_bits[queue]
            self.in_flight_bits[queue] = sum(block.payload_bits[queue] for block in blocks)
            if not blocks:
                del self._undelivered[queue]
        return np.array([*delivered], np.int64), np.array([*delivered.values()])
