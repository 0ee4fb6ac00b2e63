"""Carrying a decision out: training, precoding, and the bits that get through."""

from collections.abc import Iterator

import numpy as np

from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.frame_cell.pilot_layout import Layout, layout_of
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels import fading_of
from dca_sim.world.channels.precoding import received_sinr, space_time_snr, zero_forcing_beams
from dca_sim.world.population import Population
from dca_sim.world.randomness import Stream, complex_normal, generator
from dca_sim.world.schedulers import Decision

_PIECES_PER_COHERENCE = 8  # how finely a changing channel is sampled
_MOST_PIECES = 256


class Link:
    """Users get log₂(1 + SINR) bits in each data use. Another radio overrides the last two."""

    def __init__(self, inputs: Inputs, population: Population) -> None:
        scenario = inputs.scenario
        self._cell, self._population = scenario.cell, population
        self._fading = fading_of(inputs)
        self._noise = generator(scenario.seed, Stream.PILOT_NOISE)
        self.pilot_snr_db = scenario.channel.pilot_snr_db  # of an estimate, from its whole pilot
        if self.pilot_snr_db is not None:
            self.pilot_snr_db = min(self.pilot_snr_db + 10 * np.log10(self._cell.pilot_length), 100)
        self._pilots: tuple[Layout, Complexes] | None = None

    def start_frame(self) -> None:
        self._fading.start_frame(self._population.exact_coherence)

    def genie_rows(self, users: Ints) -> Complexes:
        """Return the true channel at the frame's start, for a policy that needs it."""
        return np.asarray(self._fading.rows(users, np.zeros((1, len(users))))[0])

    def carry(self, decision: Decision, users: Ints, uses: int) -> Floats:
        """Return the bits that the frame's first `uses` can carry to each of its users."""
        self._pilots = None
        bits = self._send(decision, users, uses) if len(users) else np.zeros(0)
        self._fading.end_frame(uses)
        return bits

    def _send(self, decision: Decision, users: Ints, uses: int) -> Floats:
        fading, piece, periods = self._fading, uses, tuple(decision.pilot_period)
        if not fading.holds_between_pilots:
            piece = self._longest_piece(int(self._population.coherence[users].min()), uses)
        layout = layout_of(decision.frame_length, periods, self._cell.pilot_length, uses, piece)
        at_pilots = fading.rows(users, layout.pilot_offsets)
        in_force = (layout.last_pilots, np.arange(len(users)))
        rows = at_pilots[in_force]
        if not fading.holds_between_pilots:
            rows = fading.rows(users, layout.middles)
        if self.pilot_snr_db is not None:
            noise = complex_normal(self._noise, at_pilots.shape)
            at_pilots = at_pilots + 10 ** (-self.pilot_snr_db / 20) * noise
        if periods:
            self._pilots = layout, at_pilots
        return self._bits(layout, rows, at_pilots[in_force], self._population.snr[users])

    def heard(self) -> Iterator[tuple[Complexes, Floats]]:
        """Yield the rows from the last frame's last two pilots of each user, and their offsets."""
        if self._pilots is not None:
            layout, estimates = self._pilots
            last = layout.last_pilots.max(axis=0, initial=0)
            for pilots in (np.maximum(last - 1, 0), last) if last.any() else (last,):
                own = (pilots, np.arange(len(pilots)))
                yield estimates[own], layout.pilot_offsets[own]

    def _longest_piece(self, shortest_coherence: int, uses: int) -> int:
        return max(1, shortest_coherence // _PIECES_PER_COHERENCE, uses // _MOST_PIECES)

    def _bits(self, layout: Layout, rows: Complexes, estimates: Complexes, snr: Floats) -> Floats:
        """`rows` and `estimates` are [piece, user, antenna]."""
        if len(snr) == 1:
            sinr = space_time_snr(rows, snr)
        else:
            beams = zero_forcing_beams(estimates, snr, self._cell.power_split == "equal-power")
            sinr = received_sinr(rows, beams, snr)
        rates = np.minimum(np.log2(1 + sinr), self._cell.max_rate or np.inf)
        return np.asarray(layout.uses @ rates)
