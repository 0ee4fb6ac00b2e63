"""The air between the gNB and its UEs: soundings, CSI measurements, and what each grant brings.

The channel is taken once in a slot, and on every second PRB: more finely than a precoder changes.
"""

from collections.abc import Sequence

import numpy as np

from dca_sim.client import Grant
from dca_sim.client._arrays import Complexes, Floats
from dca_sim.client._transport import MCS_TABLES, data_res_per_prb
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.stream.csi import CsiReport, csi_report
from dca_sim.slot_cell.stream.decoding import Information, information_of
from dca_sim.slot_cell.stream.receivers import layer_sinr
from dca_sim.world.channels.panel import panel_of
from dca_sim.world.channels.wideband import WidebandChannels
from dca_sim.world.population import Population
from dca_sim.world.randomness import Stream, complex_normal, generator

# Deviations of the calibration errors: at each gNB port, and at each UE antenna, in any phase.
_PORT_DB, _PORT_DEGREES, _UE_ANTENNA_DB = 0.5, 8.0, 1.5
_SRS_SNR_ERROR_DB = 1.0
_SRS_SCALE_DB = 6.0  # the deviation of a sounding's own scale, which power control sets


class Air:
    def __init__(self, inputs: Inputs, carrier: CarrierSettings, population: Population) -> None:
        scenario, channel = inputs.scenario, inputs.scenario.channel
        self._carrier, self._population, self._pilot_snr_db = (
            carrier,
            population,
            channel.pilot_snr_db,
        )
        self.sample_prbs = 1 if carrier.prb_step % 2 else 2
        first_prbs = np.arange(0, carrier.prbs, self.sample_prbs)
        self._prbs_of_sample = np.minimum(carrier.prbs - first_prbs, self.sample_prbs)
        frequencies_hz = (first_prbs - carrier.prbs // 2).astype(float) * carrier.prb_hz
        self._channels = WidebandChannels(inputs, population.antennas.tolist(), frequencies_hz)
        self._noise = generator(scenario.seed, Stream.PILOT_NOISE)
        self._has_irc = [
            (group.receiver or channel.receiver) == "mmse-irc" for group in population.groups
        ]
        panel = panel_of(scenario.cell.antennas, channel.panel_rows)
        self._panel = panel if carrier.csi_beams == "type-1" and panel.is_crossed else None
        self._calibration = np.ones((len(population.ids), 4, scenario.cell.antennas), complex)
        if channel.calibration_errors:
            self._miscalibrate(generator(scenario.seed, Stream.CALIBRATION))

    def _miscalibrate(self, random: np.random.Generator) -> None:
        ues, most, ports = self._calibration.shape
        self._calibration *= 10 ** (random.normal(0, _PORT_DB, ports) / 20)
        self._calibration *= np.exp(1j * np.radians(random.normal(0, _PORT_DEGREES, ports)))
        self._calibration *= 10 ** (random.normal(0, _UE_ANTENNA_DB, (ues, most, 1)) / 20)
        self._calibration *= np.exp(2j * np.pi * random.random((ues, most, 1)))

    def end_slot(self) -> None:
        self._channels.end_slot(self._population.exact_coherence)

    def _channel(self, ue: int) -> Complexes:
        """Return [sample, UE antenna, antenna], over the noise's amplitude."""
        return np.asarray(self._channels.of(ue) * np.sqrt(self._population.snr[ue]), complex)

    def sound(self, ue: int) -> tuple[Complexes, float]:
        """Return the SRS as the gNB hears it, at some scale and phase, and about its SNR."""
        ports, snr_db = self._population.srs_ports[ue], self._pilot_snr_db
        if snr_db is None:
            snr_db = self._population.snr_db[ue] + self._carrier.srs_gain_db
        sent = (
            self._channels.of(ue)[:, :ports] * self._calibration[ue, :ports] * 10 ** (snr_db / 20)
        )
        measured_db = 10 * np.log10(np.mean(np.abs(sent) ** 2)) + self._noise.normal(
            0, _SRS_SNR_ERROR_DB
        )
        scale = 10 ** (self._noise.normal(0, _SRS_SCALE_DB) / 20)
        turn = np.exp(2j * np.pi * self._noise.random())
        heard = (sent + complex_normal(self._noise, sent.shape)) * (scale * turn)
        return heard, float(np.clip(measured_db, -100, 100))

    def measure(self, ue: int) -> CsiReport:
        settings = self._carrier.prbs, self._carrier.mcs_table, self._panel
        key = settings, self._population.snr[ue]
        return self._channels.once(ue, key, lambda: csi_report(self._channel(ue), *settings))

    def _samples_of(self, grant: Grant) -> slice:
        end_prb = grant.first_prb + grant.prbs
        return slice(grant.first_prb // self.sample_prbs, -(-end_prb // self.sample_prbs))

    def layer_sinrs(self, grants: Sequence[Grant]) -> list[Floats]:
        """Return each grant's [sample, layer], with all of them in the air at once."""
        ends = np.cumsum([0, *(grant.layers for grant in grants)])
        antennas = self._calibration.shape[-1]
        precoders = np.zeros((len(self._prbs_of_sample), antennas, ends[-1]), complex)
        for grant, first, end in zip(grants, ends, ends[1:], strict=False):
            samples = self._samples_of(grant)
            subbands = (
                np.arange(samples.stop - samples.start) * self.sample_prbs // self._carrier.prb_step
            )
            precoders[samples, :, first:end] = grant.precoder[subbands]
        sinrs = []
        for grant, first, end in zip(grants, ends, ends[1:], strict=False):
            samples = self._samples_of(grant)
            arriving = self._channel(grant.ue - 1)[samples] @ precoders[samples]
            own = arriving[..., first:end].copy()
            arriving[..., first:end] = 0
            sinrs.append(layer_sinr(own, arriving, self._has_irc[grant.ue - 1]))
        return sinrs

    def carry(self, symbols: int, grants: Sequence[Grant]) -> list[Information]:
        carrier, carried = self._carrier, []
        for grant, sinr in zip(grants, self.layer_sinrs(grants), strict=True):
            dmrs = carrier.dmrs_type, grant.dmrs_symbols.bit_count(), grant.cdm_groups
            res_per_prb = data_res_per_prb(symbols, *dmrs) - carrier.x_overhead
            res = res_per_prb * self._prbs_of_sample[self._samples_of(grant)]
            modulation_bits = MCS_TABLES[carrier.mcs_table][grant.mcs].modulation_bits
            carried.append(information_of(sinr, res, modulation_bits))
        return carried

    def power_prbs(self, grant: Grant) -> float:
        """Return the grant's PRBs, each counted by its share of the whole power."""
        step = self._carrier.prb_step
        prbs = np.minimum(grant.prbs - step * np.arange(len(grant.precoder)), step)
        return float(prbs @ np.sum(np.abs(grant.precoder) ** 2, axis=(1, 2)))
