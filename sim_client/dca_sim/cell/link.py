"""Carrying a decision out: training, precoding, and the bits that get through."""

from typing import Protocol

import numpy as np

from dca_sim.cell.arrays import Complexes, Floats, Ints, Stream, complex_normal, generator
from dca_sim.cell.decisions import Decision
from dca_sim.cell.fading import BlockFading, CorrelatedFading, Fading
from dca_sim.cell.inputs import Inputs
from dca_sim.cell.layout import layout_of
from dca_sim.cell.population import Population
from dca_sim.cell.precoding import received_sinr, space_time_snr, zero_forcing_beams

_PIECES_PER_COHERENCE = 8  # how finely a changing channel is sampled
_MOST_PIECES = 256


class Link(Protocol):
    def start_frame(self) -> None: ...

    def genie_rows(self, users: Ints) -> Complexes:
        """Return the true channel at the frame's start, for a policy that needs it."""

    def carry(self, decision: Decision, users: Ints, uses: int) -> Floats:
        """Return the bits that the frame's first `uses` can carry to each of its users."""


class ShannonLink:
    """Users get log₂(1 + SINR) bits in each data use, up to `max_rate`."""

    def __init__(self, inputs: Inputs, population: Population) -> None:
        scenario = inputs.scenario
        self._cell, self._population = scenario.cell, population
        kind = BlockFading if scenario.channel.fading == "block" else CorrelatedFading
        random = generator(scenario.seed, Stream.FADING)
        self._fading: Fading = kind(
            scenario.user_count, scenario.cell.antennas, random, inputs.channel_rows
        )
        self._noise = generator(scenario.seed, Stream.PILOT_NOISE)
        self._noise_amplitude = 0.0
        if (pilot_snr_db := scenario.channel.pilot_snr_db) is not None:
            self._noise_amplitude = (10 ** (pilot_snr_db / 10) * self._cell.pilot_length) ** -0.5

    def start_frame(self) -> None:
        self._fading.start_frame(self._population.coherence)

    def genie_rows(self, users: Ints) -> Complexes:
        return np.asarray(self._fading.rows(users, np.zeros((1, len(users))))[0])

    def carry(self, decision: Decision, users: Ints, uses: int) -> Floats:
        bits = self._bits(decision, users, uses) if len(users) else np.zeros(0)
        self._fading.end_frame(uses)
        return bits

    def _bits(self, decision: Decision, users: Ints, uses: int) -> Floats:
        cell, fading, snr = self._cell, self._fading, self._population.snr[users]
        piece = uses
        if not fading.holds_between_pilots:
            shortest = int(self._population.coherence[users].min())
            piece = max(1, shortest // _PIECES_PER_COHERENCE, uses // _MOST_PIECES)
        periods = tuple(decision.pilot_period)
        layout = layout_of(decision.frame_length, periods, cell.pilot_length, uses, piece)
        at_pilots = estimates = fading.rows(users, layout.pilot_offsets)
        in_force = (layout.last_pilots, np.arange(len(users)))
        if fading.holds_between_pilots:
            rows = at_pilots[in_force]
        else:
            rows = fading.rows(users, layout.middles)
        if len(users) == 1:
            sinr = space_time_snr(rows, snr)
        else:
            if self._noise_amplitude:
                noise = complex_normal(self._noise, at_pilots.shape)
                estimates = at_pilots + self._noise_amplitude * noise
            beams = zero_forcing_beams(estimates[in_force], snr, cell.power_split == "equal-power")
            sinr = received_sinr(rows, beams, snr)
        return np.asarray(layout.uses @ np.minimum(np.log2(1 + sinr), cell.max_rate or np.inf))
