"""A small host for tests of cell streams. The emulator's referee checks every schedule."""

import numpy as np

from dca_scheduler import CellScheduler
from dca_sim.client import CellClient
from dca_sim.client._cell.reports import News
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.stream.validity import Referee
from dca_sim.world.schedulers import LibraryScheduler

FULL = 10**9


class Host(News):
    def __init__(self, scheduler=None, **config):
        self.config = {"antennas": 16, "prbs": 52} | config
        super().__init__(self.config)
        self.scheduler, self.referee, self.slot = scheduler or CellScheduler(), Referee(), 0

    def join(self, ue, snr_db=20, bits=FULL, channel=None, cqi=None, **settings):
        """`channel` is [UE antenna, antenna], and is sounded at once."""
        if channel is not None:
            settings.setdefault("antennas", len(channel))
        self.add_ue(ue, **settings)
        self.record_csi(ue, self.slot, snr_db=snr_db, cqi=cqi)
        if bits:
            self.record_buffer(ue, bits)
        if channel is not None:
            self.sound(ue, channel)
        return self

    def sound(self, ue, channel, snr_db=40, **options):
        """A flat `channel` is the same on every subband."""
        subbands = -(-self.config["prbs"] // self.config.get("subband_prbs", 4))
        samples = channel if channel.ndim == 3 else np.repeat([channel], subbands, 0)
        self.record_srs(ue, self.slot, samples, snr_db=snr_db, **options)

    def step(self, symbols=12, slots=1, **room):
        self.report = self.take_report(self.slot, symbols, **room)
        self.answer = self.scheduler.step(self.report)
        self.slot += slots
        return self.referee.check(self.report, self.answer)

    def answer_all(self, schedule, result=True):
        for grant in schedule.grants:
            self.record_feedback(grant.ue, grant.process, result, schedule.slot)
        return schedule

    def status(self):
        return {each.id: each for each in self.step(None, explain=True).ues}


class AheadHost(CellClient):
    """It keeps slots in flight, has each schedule refereed, and accounts for every bit."""

    def __init__(self, address, ues=4, lead=5, config=None, **options):
        self.heard = []  # what the replicas were sent, and answered
        config = {"antennas": 16, "prbs": 24} | (config or {})
        super().__init__(address, config, on_schedule=lambda *m: self.heard.append(m), **options)
        self.slot, self._lead, self._referee, self._due = 0, lead, Referee(), []
        self.queued, self.blocks, self.offered, self.delivered = [0] * ues, {}, 0, 0
        for ue in range(ues):
            self.add_ue(ue, antennas=2)
            self.record_csi(ue, 0, snr_db=15, cqi=8, precoder=beams(2 * ue, 1).T)

    def _collect(self, wait_s):
        report, schedule = super()._collect(wait_s)
        self._referee.check(report, schedule)
        return report, schedule

    def offer(self, bits):
        self.queued = [queued + bits for queued in self.queued]
        self.offered += bits * len(self.queued)
        self._changed = {*range(len(self.queued))}

    def run(self, slots, wait_s=None):
        """Return the schedules that were collected."""
        schedules = []
        for _ in range(slots):
            while self._due and self._due[0][0].slot + self._lead + 4 <= self.slot:
                self._hear(*self._due.pop(0))
            while self._changed:
                self.record_buffer(ue := self._changed.pop(), self.queued[ue])
            self.submit(self.slot, 12)
            self.slot += 1
            if self.in_flight > self._lead:
                schedules.append(self._send(self.collect(wait_s)))
        assert self.offered == self.delivered + sum(self.queued) + sum(self.blocks.values())
        return schedules

    def _send(self, schedule):
        for ue, process, _ in schedule.abandoned:
            self.queued[ue] += self.blocks.pop((ue, process))
            self._changed.add(ue)
            self._due = [due for due in self._due if due[1][:2] != (ue, process)]
        for grant in schedule.grants:
            if grant.transmission == 1:
                self.blocks[grant[:2]] = bits = min(grant.tbs_bits, self.queued[grant.ue])
                self.queued[grant.ue] -= bits
            self._due.append((schedule, grant))
        return schedule

    def _hear(self, schedule, grant):
        is_ack = (schedule.slot + grant.ue) % 7 > 0
        self.delivered += self.blocks.pop(grant[:2]) if is_ack else 0
        self.record_feedback(grant.ue, grant.process, is_ack, schedule.slot)


def fading(random, *shape):
    return random.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def beams(first, count, antennas=16):
    """Orthogonal rows, with a mean power of 1."""
    return np.fft.fft(np.eye(antennas))[first : first + count]


def emulate(changes, observers=(), name="nr", wrap=lambda scheduler: scheduler):
    inputs = read_inputs(name, changes)
    emulation = SlotEmulation(inputs, wrap(LibraryScheduler(inputs.scenario)))
    emulation.run(observers)
    result = emulation.result()
    for each in (result, *result.users):
        accounted_bits = each.delivered_bits + each.queued_bits + each.in_flight_bits
        assert abs(accounted_bits - each.offered_bits) < 1e-2
    return result
