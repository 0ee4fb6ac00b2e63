"""For a cell stream, a file's UE antennas and its subcarriers or paths are kept too."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.roles import (
    BAND_NAMES,
    MOST_ON_A_HANDSET,
    Role,
    is_ue_antennas,
    words_of,
)

WideAxes = tuple[int | None, int | None]  # of UE antennas, and of subcarriers or paths


def wide_axes(
    shape: Sequence[int], names: Sequence[str], roles: Sequence[Role], is_known_layout: bool
) -> WideAxes:
    """Look among the axes of which a flat cell would take one entry, or the sum."""
    spare = [n for n, role in enumerate(roles) if role is Role.ONE and shape[n] > 1]
    unnamed = [n for n in spare if not names[n]]
    ue_axes = [n for n in spare if is_ue_antennas(names[n])]
    if is_known_layout:  # the tools put them right after the UEs, or else first
        after = [n for n in unnamed if n and roles[n - 1] is Role.POSITIONS]
        ue_axes += after[-1:] or [n for n in unnamed if n < 2]
    bands = [n for n, role in enumerate(roles) if role is Role.PATHS and shape[n] > 1]
    bands += [n for n in spare if re.search(BAND_NAMES, words_of(names[n]))]
    bands += [n for n in reversed(unnamed) if n not in ue_axes and shape[n] > MOST_ON_A_HANDSET]
    return next(iter(ue_axes), None), next(iter(bands), None)


def as_taps(values: NDArray[Any], are_paths: bool) -> NDArray[Any]:
    """Axis 1 becomes taps, one over the bandwidth apart, whose later half has negative delays."""
    if are_paths:  # those that are unused are NaN
        return np.concatenate([np.nan_to_num(values), np.zeros_like(values)], axis=1)
    return np.fft.ifft(values, axis=1)
