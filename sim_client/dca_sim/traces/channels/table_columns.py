"""Which columns of a table of numbers are the channel, and which only count its axes."""

import math
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.choice import imaginary_names, is_coordinate
from dca_sim.traces.channels.roles import Role, role_named
from dca_sim.traces.channels.stored import Stored, in_memory
from dca_sim.traces.tables.text import FileError

_Indices = dict[str, NDArray[Any]]


def channel_in(
    path: Path, table: NDArray[Any], names: list[str]
) -> tuple[Stored | None, list[str]]:
    parts = {n for pair in _pairs_in(names) for n in pair}
    is_index = [n not in parts and _is_index(name, table[:, n]) for n, name in enumerate(names)]
    indices = dict(compress(zip(names, table.real.T, strict=True), is_index))
    is_other = np.logical_not(is_index)
    rows, used = _channel_columns(table[:, is_other], [*compress(names, is_other)])
    left_out = is_other.sum() - used
    notes = [f"{path.name}: left out {left_out} column(s) that hold no channel."] * bool(left_out)
    return _pivoted(path, rows, indices), notes


def _pairs_in(names: list[str]) -> list[tuple[int, int]]:
    """Return the places of real parts, each with its imaginary part's."""
    places = {name: n for n, name in enumerate(names)}
    partners = ((n, other) for n, name in enumerate(names) for other in imaginary_names(name))
    return [(n, places[other]) for n, other in partners if other in places]


def _is_index(name: str, column: NDArray[Any]) -> bool:
    is_named = role_named(name) is not Role.OPEN
    return is_named and not column.imag.any() and len(np.unique(column)) <= len(column) / 2


def _channel_columns(table: NDArray[Any], names: list[str]) -> tuple[NDArray[Any], int]:
    """Return the rows, and how many columns went into them."""
    is_kept = np.array([not is_coordinate(name) for name in names], bool)
    if len(found := np.flatnonzero(np.nan_to_num(table.imag).any(0))):
        # An antenna whose phase is the reference is real too, but neither whole nor far larger.
        is_kept &= (np.nan_to_num(table.real) % 1 != 0).any(0)
        is_kept &= np.nanmedian(np.abs(table), 0) < 5 * np.nanmedian(np.abs(table[:, found]))
        is_kept[found[0] : found[-1] + 1] = True
        return table[:, is_kept], int(is_kept.sum())
    if pairs := _pairs_in(names):
        real, imaginary = np.transpose(pairs)
        return table[:, real] + 1j * table[:, imaginary], 2 * len(pairs)
    return table[:, is_kept].real, int(is_kept.sum())


def _pivoted(path: Path, rows: NDArray[Any], indices: _Indices) -> Stored | None:
    """A column that counts antennas, subcarriers or paths becomes an axis."""
    names = [name for name in indices if role_named(name) not in (Role.POSITIONS, Role.SERIES)]
    if not names:
        return in_memory(rows)
    places = [column for name, column in indices.items() if name not in names]
    axes = [np.unique(indices[name], return_inverse=True)[1] for name in names]
    sizes = [int(axis.max()) + 1 for axis in axes]
    counts = np.unique(axes, axis=1, return_counts=True)[1]
    if len(counts) < math.prod(sizes) or np.ptp(counts):
        raise FileError(path, f"its rows do not have each {' and '.join(names)} equally often")
    in_order = rows[np.lexsort([*axes, *places][::-1])].reshape(*sizes, -1, rows.shape[1])
    stored, last = in_memory(np.moveaxis(in_order, -2, 0)), "antenna" * (rows.shape[1] > 1)
    return stored and replace(stored, axis_names=("position", *names, last))
