"""Moving users among clusters of scatterers. It needs no Sionna, and no memory of the past."""

import numpy as np

from dca_sim.client._arrays import Complexes, Floats, Ints, Singles
from dca_sim.client._errors import SimError
from dca_sim.scenarios.schema import Scenario
from dca_sim.world.channels.clusters import CLUSTERS, RAYS, drop_user
from dca_sim.world.channels.fading import MovingUsers
from dca_sim.world.channels.panel import panel_of
from dca_sim.world.randomness import Stream, generator

_MOST_LINKS = 2**18  # users × antennas: under 1 GB of rays


class ClusteredFading(MovingUsers):
    """Each ray keeps its angles and its delay, and turns its phase as the user moves."""

    def __init__(self, scenario: Scenario) -> None:
        users, antennas = scenario.user_count, scenario.cell.antennas
        if users * antennas > _MOST_LINKS:
            raise SimError(f"clustered fading takes at most {_MOST_LINKS:,} users × antennas")
        super().__init__(users)
        self._fields = np.zeros((users, CLUSTERS, RAYS, antennas), np.complex64)
        self._dopplers = np.zeros((users, CLUSTERS, RAYS))
        self._delays_s = np.zeros((users, CLUSTERS))
        panel = panel_of(antennas, scenario.channel.panel_rows)
        for user in range(users):
            random = generator(scenario.seed, Stream.FADING, user)
            rays = drop_user(scenario.channel.environment, panel, random)
            own = np.s_[user, : len(rays.delays_s)]
            self._fields[own], self._dopplers[own], self._delays_s[own] = rays

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        moved = self.wavelengths_at(users, offsets).T
        turns = phasors(moved[:, :, None] * self._dopplers[users].reshape(len(users), 1, -1))
        fields = self._fields[users].reshape(len(users), CLUSTERS * RAYS, -1)
        return np.asarray(turns @ fields, np.complex128).swapaxes(0, 1)

    def spectra(self, users: Ints, frequencies_hz: Floats) -> Complexes:
        turns = phasors(self._wavelengths[users, None, None] * self._dopplers[users])
        clusters = (turns[:, :, None, :] @ self._fields[users])[:, :, 0]
        delays = phasors(-frequencies_hz[:, None] * self._delays_s[users, None, :])
        return np.asarray(delays @ clusters, np.complex128).swapaxes(0, 1)


def phasors(cycles: Floats) -> Singles:
    """Single precision is many times faster, and exact enough once whole cycles are taken out."""
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    turns = np.empty(radians.shape, np.complex64)
    turns.real, turns.imag = np.cos(radians), np.sin(radians)
    return turns
