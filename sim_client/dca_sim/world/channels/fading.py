"""How the users' channels change. Entries have unit mean power."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from dca_sim.client._arrays import Complexes, Floats, Ints
from dca_sim.world.randomness import complex_normal

_PATHS = 32


class Fading(Protocol):
    holds_between_pilots: bool

    def start_frame(self, coherence: Floats) -> None: ...

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        """Return [i, n, :], the channel of `users[n]` at `offsets[i, n]` uses into the frame."""

    def end_frame(self, length: int) -> None: ...


class BlockFading:
    """The paper's model: a user's block begins at its pilot, and is independent of the last.

    Rows are Rayleigh, or are drawn from measured positions.
    """

    holds_between_pilots = True

    def __init__(
        self, users: int, antennas: int, random: np.random.Generator, positions: Complexes | None
    ) -> None:
        self._random, self._positions = random, positions
        self._first_blocks = np.empty((users, antennas), np.complex128)
        self._is_drawn = False

    def start_frame(self, coherence: Floats) -> None:
        self._is_drawn = False

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        """Each i is a new block. A genie that asked first saw the same first block."""
        blocks = self._draw(len(offsets), len(users))
        if self._is_drawn:
            blocks[0] = self._first_blocks[users]
        else:
            self._first_blocks[users], self._is_drawn = blocks[0], True
        return blocks

    def end_frame(self, length: int) -> None:
        """Nothing carries over to the next frame."""

    def _draw(self, blocks: int, users: int) -> Complexes:
        if self._positions is None:
            return complex_normal(self._random, (blocks, users, self._first_blocks.shape[1]))
        count = len(self._positions)
        return self._positions[[self._random.choice(count, users, False) for _ in range(blocks)]]


class MovingUsers(ABC):
    """Tracks how far each user has moved. The coherence time is 1 / (8 f_D), so a user with
    coherence length T moves 1 / (8 T) wavelengths in a channel use."""

    holds_between_pilots = False

    def __init__(self, users: int) -> None:
        self._wavelengths = np.zeros(users)
        self._wavelengths_per_use = np.zeros(users)

    def start_frame(self, coherence: Floats) -> None:
        self._wavelengths_per_use = 1 / (8 * coherence)

    @abstractmethod
    def rows(self, users: Ints, offsets: Floats) -> Complexes: ...

    def spectra(self, users: Ints, frequencies_hz: Floats) -> Complexes:
        """Return [frequency, user, antenna] as it is now, at frequencies beside the carrier.

        Unless a model knows its paths' delays, it is the same at each.
        """
        return self.rows(users, np.zeros((1, len(users)))).repeat(len(frequencies_hz), axis=0)

    def wavelengths_at(self, users: Ints, offsets: Floats) -> Floats:
        return self._wavelengths[users] + offsets * self._wavelengths_per_use[users]

    def end_frame(self, length: int) -> None:
        self._wavelengths += length * self._wavelengths_per_use


class CorrelatedFading(MovingUsers):
    """Clarke's model, as a sum of paths that arrive from all around the user.

    A channel τ uses apart has correlation J₀(2π τ / (8 T)), which is 0.85 at τ = T.
    """

    def __init__(
        self, users: int, antennas: int, random: np.random.Generator, positions: Complexes | None
    ) -> None:
        super().__init__(users)
        # Half a circle is enough, since the other half has the same Doppler shifts.
        angles = np.pi * (np.arange(_PATHS) + random.random((users, _PATHS))) / _PATHS
        self._radians_per_wavelength = 2 * np.pi * np.cos(angles)
        if positions is None:
            paths = complex_normal(random, (users, _PATHS, antennas))
        else:
            paths = positions[random.integers(len(positions), size=(users, _PATHS))]
            paths = paths * np.exp(2j * np.pi * random.random((users, _PATHS, 1)))
        self._paths = paths / np.sqrt(np.sum(np.abs(paths) ** 2, (1, 2), keepdims=True) / antennas)

    def rows(self, users: Ints, offsets: Floats) -> Complexes:
        moved = self.wavelengths_at(users, offsets)
        phases = moved.T[:, :, None] * self._radians_per_wavelength[users, None, :]
        return np.asarray(np.exp(1j * phases) @ self._paths[users]).swapaxes(0, 1)
