"""The queues: one for each user, or on a cell stream for each of its flows.

Bits arrive in the middle of a channel use, can be sent from the next frame on, and leave the
backlog at the end of the frame that carries them.
"""

import math

import numpy as np

from dca_sim.client._arrays import Floats, Ints
from dca_sim.scenarios.inputs import Inputs, playbacks
from dca_sim.world.population import Population
from dca_sim.world.traffic.packets import Packets
from dca_sim.world.traffic.sources import source_of

_CHUNK_USES = 2048  # arrivals are drawn this far ahead, whatever the frames are


class Queues:
    def __init__(self, inputs: Inputs, population: Population) -> None:
        scenario, self.population = inputs.scenario, population
        owned = [
            (user, flow) for user, group in enumerate(population.groups) for flow in group.flows
        ]
        self.owners, self.flows = np.array([user for user, _ in owned]), [flow for _, flow in owned]
        self.models = models = [
            scenario.traffic_of(population.groups[user], flow) for user, flow in owned
        ]
        self._joins_at, self._leaves_at = (
            population.joins_at[self.owners],
            population.leaves_at[self.owners],
        )
        durations_s = [trace.duration_s for trace in inputs.traffic]
        plans = dict(enumerate(playbacks(scenario, durations_s))) if durations_s else {}
        # A user's trace goes to the first of its flows that has no traffic of its own.
        self._sources = [
            source_of(inputs, models[queue], queue, None if flow.traffic else plans.pop(user, None))
            for queue, (user, flow) in enumerate(owned)
        ]
        pairs = zip(models, self._sources, strict=True)
        self._full_bits = np.array([0 if source else model.buffer_bits for model, source in pairs])
        self.is_full_buffer = self._full_bits > 0
        self._full_buffers = np.flatnonzero(self._full_bits)
        self._topped_up_at = np.zeros(len(models))
        self.now = 0
        self.packets = [
            Packets((flow.budget_ms or math.inf) / 1e3 * scenario.uses_per_s, model.kind == "ftp3")
            for flow, model in zip(self.flows, models, strict=True)
        ]
        self.backlog_bits = np.zeros(len(models))
        self.offered_bits = np.zeros(len(models))
        self.delivered_bits = np.zeros(len(models))
        self.backlog_area = np.zeros(len(models))  # in bits × channel uses, while present
        self._draw_chunk()
        self._top_up()

    def present_time(self) -> Ints:
        """Return how long each user has been in the cell, and at least 1."""
        left_at = np.minimum(self.now, self._leaves_at)
        return np.asarray(np.maximum(1, left_at - self._joins_at))

    def head_waits(self, users: Ints) -> Floats:
        """A full buffer's bits have no true age, so it reports the time since it was served."""
        waits = [self.packets[user].head_wait(self.now) for user in users.tolist()]
        return np.where(self.is_full_buffer[users], self.now - self._topped_up_at[users], waits)

    def unsent_wait(self, queue: int, in_flight_bits: float) -> float:
        """As `head_waits`, for the oldest bit that is not in flight."""
        if self.is_full_buffer[queue]:
            return float(self.now - self._topped_up_at[queue])
        return self.packets[queue].wait_behind(in_flight_bits, self.now)

    def finish_frame(self, length: int, users: Ints, sent_bits: Floats) -> None:
        """Let a frame pass that carries so much of each of these users' backlogs."""
        end = self.now + length
        while self.now < end:
            self._take_arrivals(min(end, self._chunk_start + _CHUNK_USES))
        self.backlog_bits[users] -= sent_bits
        self.delivered_bits[users] += sent_bits
        for user, bits in zip(users.tolist(), sent_bits.tolist(), strict=True):
            self.packets[user].send(bits, end)
        self._top_up()

    def settle(self) -> None:
        """Bring the packets' statistics up to now."""
        for packets, leaves_at in zip(self.packets, self._leaves_at, strict=True):
            packets.count_head_wait(min(self.now, int(leaves_at)))
            packets.settle()

    def _take_arrivals(self, until: int) -> None:
        first, last = self.now - self._chunk_start, until - self._chunk_start
        before = self._arrived[first]
        area = (self.backlog_bits - before) * (last - first)
        area += self._arrived_area[last] - self._arrived_area[first]
        self.backlog_area += area * (self.now < self._leaves_at)
        new_bits = self._arrived[last] - before
        self.backlog_bits += new_bits
        self.offered_bits += new_bits
        self.now = until
        if last == _CHUNK_USES:
            self.settle()
            self._draw_chunk()

    def _draw_chunk(self) -> None:
        self._chunk_start = self.now
        uses = np.arange(self.now, self.now + _CHUNK_USES)
        bits = np.zeros((_CHUNK_USES + 1, len(self._sources)))
        for user, source in enumerate(self._sources):
            if source is not None:
                is_present = (self._joins_at[user] <= uses) & (uses < self._leaves_at[user])
                bits[1:, user] = own = source(self.now, _CHUNK_USES) * is_present
                self.packets[user].push(uses[own > 0] + 0.5, own[own > 0])
        # Row i of each: the bits that came in the chunk's first i uses, and their integral.
        self._arrived = np.cumsum(bits, axis=0)
        self._arrived_area = np.cumsum(self._arrived - bits / 2, axis=0)

    def _top_up(self) -> None:
        for user in self._full_buffers.tolist():
            room_bits = self._full_bits[user] - self.backlog_bits[user]
            if room_bits > 0 and self._joins_at[user] <= self.now < self._leaves_at[user]:
                self.packets[user].push(np.array([float(self.now)]), np.array([room_bits]))
                self.backlog_bits[user] = self._full_bits[user]
                self.offered_bits[user] += room_bits
                self._topped_up_at[user] = self.now
