"""Moving users in Sionna's 3GPP TR 38.901 channels."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sionna.phy
import torch
from scipy.interpolate import make_interp_spline
from sionna.phy.channel import gen_single_sector_topology, tr38901

from dca_sim.client._arrays import Complexes, Floats, Ints, Singles
from dca_sim.client._errors import SimError
from dca_sim.client._units import LIGHT_SPEED_M_PER_S
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels.fading import MovingUsers
from dca_sim.world.channels.panel import Panel, panel_of
from dca_sim.world.population import Population

_SAMPLES_PER_WAVELENGTH = 8  # one for each coherence length; a spline is then good to −50 dB
_MOST_COEFFICIENTS = 300_000  # samples × antennas of one user: about 2 GB inside Sionna
_TAP_SAMPLES_PER_WAVELENGTH, _SINC_SAMPLES = 4, 10  # for UEs of several antennas
_SPEED_CHECKS = 500

sionna.phy.config.device = "cpu"  # before any of its objects is made, since each keeps its device


class _Site(NamedTuple):
    panel: Panel
    carrier_hz: float
    environment: str
    seed: int
    is_wide: bool  # in a band under the coherence bandwidth, the paths simply add


class _Track(NamedTuple):
    paths: Any  # [path, antenna], as a function of the wavelengths that the user has moved
    delays_s: Floats
    last_wavelength: float


class SionnaFading(MovingUsers):
    """Each user's whole track comes from one call, since two calls are not continuous in time.

    One user at a time keeps memory low. Path loss and shadowing are off and each track has unit
    mean power, so the scenario's SNRs stand.
    """

    def __init__(self, inputs: Inputs) -> None:
        scenario = inputs.scenario
        super().__init__(scenario.user_count)
        self._antennas = scenario.cell.antennas
        self._tracks = _drop(_site_of(inputs), _samples(inputs, _SAMPLES_PER_WAVELENGTH, 4, 1))
        sionna.phy.config.seed = scenario.seed % 2**32  # block errors repeat, cached drop or not

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        moved = self.wavelengths_at(users, offsets)
        rows = np.empty((*moved.shape, self._antennas), np.complex128)
        for position, user in enumerate(users.tolist()):
            paths, _, last = self._tracks[user]
            rows[:, position] = paths(np.minimum(moved[:, position], last)).sum(axis=1)
        return rows

    def spectra(self, users: Ints, frequencies_hz: Floats) -> Complexes:
        spectra = np.empty((len(frequencies_hz), len(users), self._antennas), np.complex128)
        for position, user in enumerate(users.tolist()):
            paths, delays_s, last = self._tracks[user]
            turns = np.exp(-2j * np.pi * frequencies_hz[:, None] * delays_s)
            spectra[:, position] = turns @ paths(min(self._wavelengths[user], last))
        return spectra


def _site_of(inputs: Inputs) -> _Site:
    scenario, cell, channel = inputs.scenario, inputs.scenario.cell, inputs.scenario.channel
    panel, is_wide = panel_of(cell.antennas, channel.panel_rows), scenario.carrier is not None
    return _Site(panel, cell.carrier_hz, channel.environment, scenario.seed, is_wide)


def _samples(
    inputs: Inputs, per_wavelength: int, spare: int, ue_antennas: Ints | int
) -> tuple[int, ...]:
    """Return how many each track needs. A user moves an eighth of a wavelength in a coherence."""
    uses, antennas = inputs.scenario.uses, inputs.scenario.cell.antennas
    samples = (uses * per_wavelength / 8 // _shortest_coherence(inputs)).astype(np.int64) + spare
    if (coefficients := np.max(samples * ue_antennas) * antennas) > _MOST_COEFFICIENTS:
        most = _MOST_COEFFICIENTS / coefficients * uses
        raise SimError(f"with Sionna, the fastest user limits --uses to about {most:,.0f}")
    return tuple(samples.tolist())


def _shortest_coherence(inputs: Inputs) -> Floats:
    """Return each user's coherence at its fastest, which bounds how far it can go."""
    scenario, population = inputs.scenario, Population(inputs)
    changes = [change.at for group in scenario.users for change in group.changes]
    shortest = population.exact_coherence
    for now in sorted([*changes, *range(0, scenario.uses, scenario.uses // _SPEED_CHECKS + 1)]):
        population.move_to(now)
        shortest = np.minimum(shortest, population.exact_coherence)
    return shortest


def _array(carrier_hz: float, panel: Panel, pattern: str) -> Any:
    rows, columns, is_crossed = panel
    polarization = ("dual", "cross") if is_crossed else ("single", "V")
    return tr38901.PanelArray(rows, columns, *polarization, pattern, carrier_hz)


@lru_cache(maxsize=1)  # compared policies meet the same drop one after another
def _drop(site: _Site, samples: tuple[int, ...]) -> list[_Track]:
    sionna.phy.config.seed = site.seed % 2**32
    return [_track(site, count) for count in samples]


def _taps(site: _Site, ue_antennas: int, samples: int, per_wavelength: int) -> tuple[Any, Floats]:
    """Drop one user. Return its gains as a tensor [UE antenna, antenna, path, time], and delays."""
    arrays = (
        _array(site.carrier_hz, panel_of(ue_antennas), "omni"),
        _array(site.carrier_hz, site.panel, "38.901"),
    )
    kind = tr38901.UMa if site.environment == "uma" else tr38901.UMi
    plain = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = kind(site.carrier_hz, "low", *arrays, "downlink", **plain)
    speed = LIGHT_SPEED_M_PER_S / site.carrier_hz  # a wavelength a second
    topology = gen_single_sector_topology(
        1, 1, site.environment, indoor_probability=0.0, min_ut_velocity=speed, max_ut_velocity=speed
    )
    model.set_topology(*topology)
    gains, delays = model(samples, per_wavelength)
    return gains[0, 0, :, 0], delays[0, 0, 0].cpu().numpy().astype(float)


def _track(site: _Site, samples: int) -> _Track:
    gains, delays_s = _taps(site, 1, samples, _SAMPLES_PER_WAVELENGTH)
    gains = gains[0]
    if not site.is_wide:
        gains, delays_s = torch.sum(gains, dim=1, keepdim=True), np.zeros(1)
    paths = gains.cpu().numpy().T  # [time, path, antenna]
    has_power = np.abs(paths).any(axis=(0, 2))
    paths = paths[:, has_power].astype(np.complex128)
    paths /= np.sqrt(np.mean(np.abs(paths) ** 2) * paths.shape[1])
    moved = np.arange(samples) / _SAMPLES_PER_WAVELENGTH
    return _Track(make_interp_spline(moved, paths), delays_s[has_power], moved[-1])


class _SampledTaps:
    """A `wideband.Multipath`. Between samples a windowed sinc is good to −50 dB."""

    def __init__(self, site: _Site, ue_antennas: int, samples: int) -> None:
        gains, delays_s = _taps(site, ue_antennas, samples, _TAP_SAMPLES_PER_WAVELENGTH)
        taps = gains.cpu().numpy().transpose(3, 2, 0, 1).reshape(samples, len(delays_s), -1)
        powers = np.mean(np.abs(taps) ** 2, axis=(0, 2), dtype=float)
        self.delays_s, self.powers = delays_s[powers > 0], powers[powers > 0] / powers.sum()
        self._taps = np.ascontiguousarray(taps[:, powers > 0] / powers.sum() ** 0.5, np.complex64)

        self.remembered: dict[Hashable, Any] | None = {}

    def taps(self, wavelengths: float) -> Singles:
        first, part = divmod(wavelengths * _TAP_SAMPLES_PER_WAVELENGTH, 1)
        first = min(int(first), len(self._taps) - _SINC_SAMPLES)
        distances = np.arange(_SINC_SAMPLES) - (_SINC_SAMPLES // 2 - 1) - part
        weights = np.sinc(distances) * np.cos(np.pi * distances / (_SINC_SAMPLES + 1)) ** 2.5
        near = self._taps[first : first + _SINC_SAMPLES]
        mixed = weights.astype(np.float32) @ near.view(np.float32).reshape(_SINC_SAMPLES, -1)
        return np.asarray(mixed.view(np.complex64).reshape(near.shape[1:]))


def sionna_multipaths(inputs: Inputs, antennas: list[int]) -> list[_SampledTaps]:
    samples = _samples(inputs, _TAP_SAMPLES_PER_WAVELENGTH, _SINC_SAMPLES + 1, np.array(antennas))
    return _wide_drop(_site_of(inputs), (*antennas,), samples)


@lru_cache(maxsize=1)
def _wide_drop(
    site: _Site, antennas: tuple[int, ...], samples: tuple[int, ...]
) -> list[_SampledTaps]:
    sionna.phy.config.seed = site.seed % 2**32
    return [_SampledTaps(site, *each) for each in zip(antennas, samples, strict=True)]
