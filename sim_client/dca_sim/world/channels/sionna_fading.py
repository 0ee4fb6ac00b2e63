"""Moving users in Sionna's 3GPP TR 38.901 channels."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sionna.phy
import torch
from scipy.interpolate import make_interp_spline
from sionna.phy.channel import gen_single_sector_topology, tr38901

from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.client._errors import SimError
from dca_sim.client._units import LIGHT_SPEED_M_PER_S
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels.fading import MovingUsers
from dca_sim.world.channels.panel import Panel, panel_of
from dca_sim.world.population import Population

_SAMPLES_PER_WAVELENGTH = 8  # one for each coherence length; a spline is then good to −50 dB
_MOST_COEFFICIENTS = 300_000  # samples × antennas of one user: about 2 GB inside Sionna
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
        cell, channel, is_wide = scenario.cell, scenario.channel, scenario.carrier is not None
        panel, self._antennas = panel_of(cell.antennas, channel.panel_rows), cell.antennas
        site = _Site(panel, cell.carrier_hz, channel.environment, scenario.seed, is_wide)
        samples = (scenario.uses // _shortest_coherence(inputs)).astype(np.int64) + 4
        if samples.max() * cell.antennas > _MOST_COEFFICIENTS:
            most = _MOST_COEFFICIENTS / cell.antennas / samples.max() * scenario.uses
            raise SimError(f"with Sionna, the fastest user limits --uses to about {most:,.0f}")
        self._tracks = _drop(site, tuple(samples.tolist()))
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


def _track(site: _Site, samples: int) -> _Track:
    arrays = (
        _array(site.carrier_hz, panel_of(1), "omni"),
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
    gains, delays = model(samples, _SAMPLES_PER_WAVELENGTH)
    gains, delays_s = gains[0, 0, 0, 0], delays[0, 0, 0].cpu().numpy().astype(float)
    if not site.is_wide:
        gains, delays_s = torch.sum(gains, dim=1, keepdim=True), np.zeros(1)
    paths = gains.cpu().numpy().T  # [time, path, antenna]
    has_power = np.abs(paths).any(axis=(0, 2))
    paths = paths[:, has_power].astype(np.complex128)
    paths /= np.sqrt(np.mean(np.abs(paths) ** 2) * paths.shape[1])
    moved = np.arange(samples) / _SAMPLES_PER_WAVELENGTH
    return _Track(make_interp_spline(moved, paths), delays_s[has_power], moved[-1])
