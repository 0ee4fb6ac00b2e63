"""The bits that arrive for each user. They depend on the seed alone, never on the policy."""

import math
from collections.abc import Callable

import numpy as np

from dca_sim.client._arrays import Floats, Ints
from dca_sim.scenarios.inputs import Inputs, Playback
from dca_sim.scenarios.traffic import TrafficModel
from dca_sim.traces.traffic.trace import TrafficTrace
from dca_sim.world.randomness import Stream, generator
from dca_sim.world.traffic.timed_sources import TIMED_KINDS, TimedSource

# Given a first channel use and a count, the bits that arrive in each. Calls come in order.
Source = Callable[[int, int], Floats]
_Maker = Callable[[TrafficModel, np.random.Generator], Source]


def source_of(
    inputs: Inputs, model: TrafficModel, queue: int, plan: Playback | None
) -> Source | None:
    """With a `plan` it plays a trace. A full buffer has no source: its queue is topped up."""
    scenario = inputs.scenario
    if plan is not None:
        load = None if scenario.traces.keep_sizes else model.load
        return _replay(inputs.traffic[plan.trace], plan, load)
    random = generator(scenario.seed, Stream.TRAFFIC, queue)
    if model.kind in TIMED_KINDS:
        return TimedSource(model, 1 / scenario.uses_per_s, random)
    makers: dict[str, _Maker] = {"binomial": _binomial, "poisson": _poisson, "on-off": _OnOff}
    makers["ftp3"] = _poisson  # FTP model 3 is whole files that come so
    return makers[model.kind](model, random) if model.kind in makers else None


def _bits(model: TrafficModel, packets: Ints) -> Floats:
    return np.asarray(packets * model.packet_bits)


def _binomial(model: TrafficModel, random: np.random.Generator) -> Source:
    """One trial in each channel use, or as many as it takes to carry the load."""
    packets = model.load / model.packet_bits
    trials = max(1, math.ceil(packets))
    return lambda _, uses: _bits(model, random.binomial(trials, packets / trials, uses))


def _poisson(model: TrafficModel, random: np.random.Generator) -> Source:
    return lambda _, uses: _bits(model, random.poisson(model.load / model.packet_bits, uses))


class _OnOff:
    """Poisson packets in bursts. Bursts and pauses have geometric lengths."""

    def __init__(self, model: TrafficModel, random: np.random.Generator) -> None:
        self._model, self._random = model, random
        self._duty = model.mean_on / (model.mean_on + model.mean_off)
        self._is_on = bool(random.random() < self._duty)
        self._switches_at = self._spell()

    def _spell(self) -> int:
        mean = self._model.mean_on if self._is_on else self._model.mean_off
        return int(self._random.geometric(1 / mean))

    def __call__(self, start: int, uses: int) -> Floats:
        is_on = np.full(uses, self._is_on)
        while self._switches_at < start + uses:
            self._is_on = not self._is_on
            is_on[self._switches_at - start :] = self._is_on
            self._switches_at += self._spell()
        packets = self._model.load / self._duty / self._model.packet_bits
        return _bits(self._model, self._random.poisson(is_on * packets))


def _replay(trace: TrafficTrace, plan: Playback, load: float | None) -> Source:
    """Play a trace in a loop, with its sizes scaled so that a whole lap averages `load`."""
    arrived_bits = np.append(0, np.cumsum(trace.bits))
    lap_bits, lap_uses = arrived_bits[-1], trace.duration_s / plan.seconds_per_use
    scale = 1.0 if load is None else load * lap_uses / lap_bits

    def source(start: int, uses: int) -> Floats:
        edges_s = plan.offset_s + np.arange(start, start + uses + 1) * plan.seconds_per_use
        laps, within_s = np.divmod(edges_s, trace.duration_s)
        in_lap_bits = arrived_bits[np.searchsorted(trace.times_s, within_s)]
        return np.asarray(np.maximum(np.diff(laps) * lap_bits + np.diff(in_lap_bits), 0) * scale)

    return source
