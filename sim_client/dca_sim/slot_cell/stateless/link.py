"""The air in slots: noisy SRS, precoders made from them, and the information that gets through.

The channel is taken in the middle of each slot, and of each subband of four resource blocks.
"""

import numpy as np

from dca_sim.client import Transmission
from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.client._transport import MCS_TABLES, SlotShape
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels import fading_of
from dca_sim.world.channels.fading import MovingUsers
from dca_sim.world.channels.precoding import received_sinr, space_time_snr, zero_forcing_beams
from dca_sim.world.population import Population
from dca_sim.world.randomness import Stream, complex_normal, generator

_SUBBAND_PRBS = 4
_CODING_LOSS = 10 ** (2 / 10)  # beside Shannon's limit


class Link:
    def __init__(self, inputs: Inputs, carrier: CarrierSettings, population: Population) -> None:
        scenario, fading = inputs.scenario, fading_of(inputs)
        assert isinstance(fading, MovingUsers)
        self._fading, self._population = fading, population
        self._noise = generator(scenario.seed, Stream.PILOT_NOISE)
        self._srs_gain_db, self._pilot_snr_db = carrier.srs_gain_db, scenario.channel.pilot_snr_db
        self._subband_of = np.arange(carrier.prbs) // _SUBBAND_PRBS
        subbands = np.arange(self._subband_of[-1] + 1)
        subband_hz = _SUBBAND_PRBS * carrier.prb_hz
        self._frequencies_hz = (subbands - len(subbands) // 2) * subband_hz
        self._estimates: dict[int, Complexes] = {}  # by user: [subband, antenna]

    def end_slot(self) -> None:
        self._fading.start_frame(self._population.exact_coherence)
        self._fading.end_frame(1)

    def sound(self, users: Ints) -> tuple[Complexes, Floats]:
        """Take these users' SRS. Return their rows in the middle of the band, and its SNRs."""
        snr_db = np.clip(self._population.snr_db[users] + self._srs_gain_db, -100, 100)
        if self._pilot_snr_db is not None:
            snr_db[:] = self._pilot_snr_db
        heard = self._fading.spectra(users, self._frequencies_hz)
        heard = heard + complex_normal(self._noise, heard.shape) * 10 ** (-snr_db[:, None] / 20)
        for position, user in enumerate(users.tolist()):
            self._estimates[user] = heard[:, position].copy()
        return heard[len(heard) // 2], snr_db

    def carry(self, slot: SlotShape, group: list[Transmission]) -> Floats:
        """Return the bits of information that each grant on the same blocks brings its user."""
        first = group[0]
        subbands = self._subband_of[first.first_prb : first.first_prb + first.prbs]
        used = slice(subbands[0], subbands[-1] + 1)
        users = np.array([each.user_id - 1 for each in group])
        rows, snr = (
            self._fading.spectra(users, self._frequencies_hz[used]),
            self._population.snr[users],
        )
        if first.user_id - 1 in self._estimates:
            estimates = np.stack([self._estimates[user][used] for user in users.tolist()], axis=1)
            sinr = received_sinr(rows, zero_forcing_beams(estimates, snr, equal_power=True), snr)
        else:
            sinr = space_time_snr(rows, snr)
        most = [MCS_TABLES[slot.mcs_table][each.mcs].modulation_bits for each in group]
        rates = np.minimum(np.log2(1 + sinr / _CODING_LOSS), most)
        res_per_prb = min(slot.allocation(1, len(group)).res_per_prb, 156)
        return np.asarray(np.bincount(subbands)[used] @ rates * res_per_prb)
