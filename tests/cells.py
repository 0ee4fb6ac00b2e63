"""A small host for tests of cell streams. The emulator's referee checks every schedule."""

import numpy as np

from dca_scheduler import CellScheduler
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
