"""Moving users in Sionna's 3GPP TR 38.901 channels."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sionna.phy
import torch
from scipy.interpolate import CubicSpline
from sionna.phy.channel import gen_single_sector_topology, tr38901

from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.client._errors import SimError
from dca_sim.client._units import LIGHT_SPEED_M_PER_S
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.fading import MovingUsers
from dca_sim.world.panel import panel_of
from dca_sim.world.population import Population

_SAMPLES_PER_WAVELENGTH = 8  # one for each coherence length; a spline is then good to −50 dB
_MOST_COEFFICIENTS = 300_000  # samples × antennas of one user: about 2 GB inside Sionna
_SPEED_CHECKS = 500

sionna.phy.config.device = "cpu"  # before any of its objects is made, since each keeps its device


class _Site(NamedTuple):
    antennas: int
    carrier_hz: float
    environment: str
    seed: int


class SionnaFading(MovingUsers):
    """Each user's whole track comes from one call, since two calls are not continuous in time.

    One user at a time keeps memory low. Path loss and shadowing are off and each track has unit
    mean power, so the scenario's SNRs stand.
    """

    def __init__(self, inputs: Inputs) -> None:
        scenario = inputs.scenario
        super().__init__(scenario.user_count)
        cell = scenario.cell
        site = _Site(cell.antennas, cell.carrier_hz, scenario.channel.environment, scenario.seed)
        samples = scenario.uses // _shortest_coherence(inputs) + 4
        if samples.max() * cell.antennas > _MOST_COEFFICIENTS:
            most = _MOST_COEFFICIENTS / cell.antennas / samples.max() * scenario.uses
            raise SimError(f"with Sionna, the fastest user limits --uses to about {most:,.0f}")
        self._tracks = _drop(site, tuple(samples.tolist()))
        sionna.phy.config.seed = scenario.seed % 2**32  # block errors repeat, cached drop or not

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        moved = self.wavelengths_at(users, offsets)
        rows = np.empty((*moved.shape, self._tracks[0].c.shape[-1]), np.complex128)
        for position, user in enumerate(users.tolist()):
            track = self._tracks[user]
            rows[:, position] = track(np.minimum(moved[:, position], track.x[-1]))
        return rows


def _shortest_coherence(inputs: Inputs) -> Ints:
    """Return each user's coherence at its fastest, which bounds how far it can go."""
    scenario, population = inputs.scenario, Population(inputs)
    changes = [change.at for group in scenario.users for change in group.changes]
    shortest = population.coherence
    for now in sorted([*changes, *range(0, scenario.uses, scenario.uses // _SPEED_CHECKS + 1)]):
        population.move_to(now)
        shortest = np.minimum(shortest, population.coherence)
    return shortest


def _array(carrier_hz: float, antennas: int, pattern: str) -> Any:
    rows, columns, is_crossed = panel_of(antennas)
    polarization = ("dual", "cross") if is_crossed else ("single", "V")
    return tr38901.PanelArray(rows, columns, *polarization, pattern, carrier_hz)


@lru_cache(maxsize=1)  # compared policies meet the same drop one after another
def _drop(site: _Site, samples: tuple[int, ...]) -> list[Any]:
    sionna.phy.config.seed = site.seed % 2**32
    return [_track(site, count) for count in samples]


def _track(site: _Site, samples: int) -> Any:
    """Return one user's channel row as a function of the wavelengths that it has moved."""
    arrays = _array(site.carrier_hz, 1, "omni"), _array(site.carrier_hz, site.antennas, "38.901")
    kind = tr38901.UMa if site.environment == "uma" else tr38901.UMi
    plain = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = kind(site.carrier_hz, "low", *arrays, "downlink", **plain)
    speed = LIGHT_SPEED_M_PER_S / site.carrier_hz  # a wavelength a second
    topology = gen_single_sector_topology(
        1, 1, site.environment, indoor_probability=0.0, min_ut_velocity=speed, max_ut_velocity=speed
    )
    model.set_topology(*topology)
    paths, _delays = model(samples, _SAMPLES_PER_WAVELENGTH)
    # The band is narrower than the coherence bandwidth, so its paths simply add.
    rows = torch.sum(paths[0, 0, 0, 0], dim=1).T.cpu().numpy().astype(np.complex128)
    rows /= np.sqrt(np.mean(np.abs(rows) ** 2))
    return CubicSpline(np.arange(samples) / _SAMPLES_PER_WAVELENGTH, rows)
