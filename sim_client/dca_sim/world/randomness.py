"""The run's random streams."""

from enum import IntEnum

import numpy as np

from dca_sim.client._arrays import Complexes


class Stream(IntEnum):
    TRAFFIC = 0
    FADING = 1
    PILOT_NOISE = 2
    FEEDBACK_LOSS = 3
    BLOCK_ERRORS = 4
    CALIBRATION = 5
    DROP = 6


def generator(seed: int, stream: Stream, user: int = 0) -> np.random.Generator:
    """Each stream is independent, so that every policy meets the same arrivals."""
    return np.random.default_rng([seed, stream, user])


def complex_normal(random: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Draw circular Gaussian entries of unit mean power."""
    return random.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]
