"""Moving users in Sionna's 3GPP TR 38.901 channels."""

import math
from typing import Any

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from sionna.phy.channel import gen_single_sector_topology, tr38901

from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.client._errors import SimError
from dca_sim.scenarios.inputs import Inputs
from dca_sim.scenarios.schema import CellSettings
from dca_sim.world.fading import MovingUsers
from dca_sim.world.population import LIGHT_SPEED_M_PER_S, Population

_SAMPLES_PER_WAVELENGTH = 8  # one for each coherence length; a spline is then good to −50 dB
_MOST_COEFFICIENTS = 300_000  # samples × antennas of one user: about 2 GB inside Sionna
_SPEED_CHECKS = 500


class SionnaFading(MovingUsers):
    """Each user's whole track comes from one call, since two calls are not continuous in time.

    One user at a time keeps memory low. Path loss and shadowing are off and each track has unit
    mean power, so the scenario's SNRs stand.
    """

    def __init__(self, inputs: Inputs) -> None:
        scenario = inputs.scenario
        super().__init__(scenario.user_count)
        self._tracks = [
            _track(scenario.cell, scenario.channel.environment, coherence, scenario.uses)
            for coherence in _shortest_coherence(inputs).tolist()
        ]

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
    """A panel as wide as it is high or wider, with crossed elements where the count is even."""
    elements = antennas // 2 if antennas % 2 == 0 else antennas
    rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    polarization = ("dual", "cross") if antennas % 2 == 0 else ("single", "V")
    return tr38901.PanelArray(rows, elements // rows, *polarization, pattern, carrier_hz)


def _track(cell: CellSettings, environment: str, coherence: int, uses: int) -> Any:
    """Return one user's channel row as a function of the wavelengths that it has moved."""
    samples = uses // coherence + 4
    if samples * cell.antennas > _MOST_COEFFICIENTS:
        most = _MOST_COEFFICIENTS // cell.antennas * coherence
        raise SimError(f"with Sionna, this cell's fastest user limits --uses to about {most:,}")
    arrays = _array(cell.carrier_hz, 1, "omni"), _array(cell.carrier_hz, cell.antennas, "38.901")
    kind = tr38901.UMa if environment == "uma" else tr38901.UMi
    model = kind(
        cell.carrier_hz,
        "low",
        *arrays,
        "downlink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    samples_per_s = cell.coherence_bandwidth_hz / coherence
    speed = samples_per_s / _SAMPLES_PER_WAVELENGTH * LIGHT_SPEED_M_PER_S / cell.carrier_hz
    topology = gen_single_sector_topology(
        1, 1, environment, indoor_probability=0.0, min_ut_velocity=speed, max_ut_velocity=speed
    )
    model.set_topology(*topology)
    paths, _delays = model(samples, samples_per_s)
    # The band is narrower than the coherence bandwidth, so its paths simply add.
    rows = torch.sum(paths[0, 0, 0, 0], dim=1).T.cpu().numpy().astype(np.complex128)
    rows /= np.sqrt(np.mean(np.abs(rows) ** 2))
    return CubicSpline(np.arange(samples) / _SAMPLES_PER_WAVELENGTH, rows)
