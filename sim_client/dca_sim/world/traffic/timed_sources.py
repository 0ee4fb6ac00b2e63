"""Traffic that keeps time, in slots: periodic packets, voice calls and XR video."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.scenarios.traffic import TrafficModel

_Arrivals = Iterator[tuple[float, float]]  # without end: each packet's slot, and its bits
_SPEECH_FRAME_S, _SPURT_S = 0.02, 2.0  # talk spurts and pauses are as long, on average
_SILENCE_FRAMES, _SILENCE_BITS = 8, 120  # a pause has a descriptor in place of every eighth frame
# The single-stream downlink model of TR 38.838, section 5.1.1.
_FRAMES_PER_S, _SIZE_DEVIATION, _SIZE_BOUND = 60, 0.105, 0.5
_JITTER_S, _JITTER_BOUND_S = 0.002, 0.004


def _periodic(model: TrafficModel, _slot_s: float, random: np.random.Generator) -> _Arrivals:
    period, phase = model.packet_bits / max(model.load, 1e-30), random.random()
    return (((n + phase) * period, model.packet_bits) for n in count())


def _voice(model: TrafficModel, slot_s: float, random: np.random.Generator) -> _Arrivals:
    phase, is_talking = random.random(), random.random() < 0.5
    for frame in count():
        is_talking ^= random.random() < _SPEECH_FRAME_S / _SPURT_S
        if is_talking or frame % _SILENCE_FRAMES == 0:
            bits = model.packet_bits if is_talking else _SILENCE_BITS
            yield (frame + phase) * _SPEECH_FRAME_S / slot_s, bits


def _truncated_normal(random: np.random.Generator, deviation: float, bound: float) -> float:
    while abs(value := random.normal(0, deviation)) > bound:
        pass
    return value


def _xr(model: TrafficModel, slot_s: float, random: np.random.Generator) -> _Arrivals:
    period, phase = 1 / (_FRAMES_PER_S * slot_s), random.random()
    for frame in count():
        jitter_s = _JITTER_BOUND_S + _truncated_normal(random, _JITTER_S, _JITTER_BOUND_S)
        size = 1 + _truncated_normal(random, _SIZE_DEVIATION, _SIZE_BOUND)
        yield (frame + phase) * period + jitter_s / slot_s, size * model.load * period


TIMED_KINDS = {"periodic": _periodic, "voice": _voice, "xr": _xr}


class TimedSource:
    def __init__(self, model: TrafficModel, slot_s: float, random: np.random.Generator) -> None:
        self._arrivals = TIMED_KINDS[model.kind](model, slot_s, random)
        self._next = next(self._arrivals)

    def __call__(self, start: int, slots: int) -> Floats:
        bits = np.zeros(slots)
        while self._next[0] < start + slots:
            bits[int(self._next[0]) - start] += self._next[1]
            self._next = next(self._arrivals)
        return bits
