"""The channel matrix as directions and gains, so that no row is too small or large to use."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.kernels.jit import Complexes, Floats, Table, entry_kernel, inner_loop, kernel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import AGE, SNR, is_given
from dca_scheduler.request.errors import refusal, require_between

# Given the shape that the matrix must have, returns it or None, and `power_over_noise_db`.
ChannelReader = Callable[[tuple[int, int]], tuple[NDArray[Any] | None, float | None]]


class Channel(NamedTuple):
    directions: Complexes  # users × antennas; each row has norm 1, or is all zero
    gains: Floats  # s_n ‖h_n‖²


def given_channel(
    read: ChannelReader, users: Table, reports: Table, antennas: int, needed_by: str | None
) -> Channel:
    """Without a matrix the directions have no columns, unless a policy needs one."""
    matrix, power_over_noise_db = read((len(users), antennas))
    if matrix is not None:
        return _checked(matrix, power_over_noise_db, users, reports, antennas)
    if needed_by:
        raise refusal("channel", "missing", f"given for the policy {needed_by}")
    return Channel(np.empty((len(users), 0), np.complex128), np.zeros(len(users)))


def _checked(
    matrix: NDArray[Any],
    power_over_noise_db: float | None,
    users: Table,
    reports: Table,
    antennas: int,
) -> Channel:
    """A row whose age is NaN is taken as zero. With `power_over_noise_db`, an aged row stands for
    its user's mean SNR too, where none is reported."""
    if matrix.shape != (len(users), antennas):
        allowed = f"a row for each user and a column for each antenna, {(len(users), antennas)}"
        raise refusal("channel", f"of shape {matrix.shape}", allowed)
    power_over_noise, most_db = 0.0, limits.POWER_OVER_NOISE_DB
    if power_over_noise_db is not None:
        require_between("channel.power_over_noise_db", power_over_noise_db, -most_db, most_db)
        power_over_noise = 10 ** (power_over_noise_db / 10)
    channel = Channel(matrix.astype(np.complex128, order="C"), np.empty(len(users)))
    row = _normalize(channel.directions, channel.gains, users, reports, power_over_noise)
    if row >= 0:
        antenna = int(np.argmin(np.isfinite(matrix[row])))
        field = f"channel[{row}, {antenna}] (user {users['id'][row]})"
        raise refusal(field, matrix[row, antenna], "finite in single precision")
    return channel


@entry_kernel(releases_gil=True)
def _normalize(
    rows: Complexes, gains: Floats, users: Table, reports: Table, power_over_noise: float
) -> int:
    """Scale the rows in place. Return the first that is not finite, or -1."""
    has_ages = is_given(reports, AGE)
    for n in range(len(rows)):
        energy = 0.0
        for antenna in range(rows.shape[1] if has_ages and math.isnan(reports[AGE, n]) else 0):
            rows[n, antenna] = 0
        for antenna in range(rows.shape[1]):
            energy += squared(rows[n, antenna])
        if not energy < math.inf:
            return n
        gains[n] = energy * (power_over_noise if power_over_noise > 0 else users[n]["snr"])
        if has_ages and power_over_noise > 0 and energy > 0 and math.isnan(reports[SNR, n]):
            users[n]["snr"] = gains[n] / rows.shape[1]
        scale = 1 / math.sqrt(energy) if energy > 0 else 0.0
        for antenna in range(rows.shape[1]):
            value = rows[n, antenna]
            rows[n, antenna] = complex(scale * value.real, scale * value.imag)
    return -1


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_loop
def inner_product(rows: Complexes, first: int, second: int, length: int) -> complex:
    """Return Σ rows[first, i] · conj(rows[second, i]) over i < length."""
    total = 0j
    for i in range(length):
        total += rows[first, i] * rows[second, i].conjugate()
    return total
