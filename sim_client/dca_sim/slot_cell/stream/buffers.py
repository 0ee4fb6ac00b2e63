"""The gNB's RLC buffers: reporting them, and filling transport blocks from them."""

import math

import numpy as np

from dca_sim.client._cell.reports import News
from dca_sim.slot_cell.delivery import Block, Delivery
from dca_sim.world.traffic.queues import Queues


class Buffers:
    def __init__(self, queues: Queues, delivery: Delivery, slot_ms: float) -> None:
        self._queues, self._delivery, self._slot_ms = queues, delivery, slot_ms
        self._first_queues = np.searchsorted(queues.owners, np.arange(queues.owners[-1] + 2))
        self._believed_bits = np.zeros(len(queues.owners))  # by the scheduler
        self._queued_bits = np.zeros(len(queues.owners))  # as last reported

    def report(self, news: News, slot: int, is_added: np.ndarray) -> None:
        """Only those that differ from what the scheduler has worked out need an entry."""
        queues = self._queues
        self._queued_bits = self._delivery.queued_bits(queues.backlog_bits)
        whole_bits = np.ceil(self._queued_bits)
        changed = np.flatnonzero(is_added[queues.owners] & (whole_bits != self._believed_bits))
        for queue, ue in zip(changed.tolist(), queues.owners[changed].tolist(), strict=True):
            waited_slots = queues.unsent_wait(queue, self._delivery.in_flight_bits[queue])
            waited_ms = (waited_slots + slot - queues.now) * self._slot_ms
            flow = queue - int(self._first_queues[ue])
            news.record_buffer(ue + 1, whole_bits[queue], flow, waited_ms)
        self._believed_bits[changed] = whole_bits[changed]

    def fill(self, ue: int, tbs_bits: int) -> Block:
        """Take from the UE's flows in their order."""
        payload_bits, room_bits = {}, float(tbs_bits)
        for queue in range(*self._first_queues[ue : ue + 2]):
            if bits := min(self._queued_bits[queue], room_bits):
                payload_bits[queue] = bits
                believed_bits = self._believed_bits[queue]
                self._believed_bits[queue] -= min(believed_bits, room_bits)
                room_bits = max(room_bits - math.ceil(bits), 0.0)
        return self._delivery.load(payload_bits)
