"""A matrix as text: numbers such as 1.5-2i, or real and imaginary columns side by side."""

import math
import re
from array import array
from dataclasses import replace
from itertools import compress, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.choice import imaginary_names, is_coordinate
from dca_sim.traces.channels.roles import Role, role_named
from dca_sim.traces.channels.stored import LimitError, Stored, in_memory
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.rows import DELIMITERS, LINES_ABOVE_HEADER, split
from dca_sim.traces.tables.text import FileError, text_lines, text_start

_MOST_ENTRIES = 2**26
_IMAGINARY_UNIT = re.compile(r"\*?(im|[iIjJ])$")
_TIDY = str.maketrans({"−": "-", ",": "."} | dict.fromkeys("\u00a0()'"))
_SPLIT_SUM = re.compile(r"(?<=\d) ([+-]) (?=\S+[ijIJ]\b)")  # as MATLAB prints 1 + 2i


def _value(cell: str) -> complex | None:
    text = _IMAGINARY_UNIT.sub("j", cell.translate(_TIDY)).replace("+-", "-")
    try:
        return (
            complex(text) if len(text) < 128 and text not in ("j", "") and "_" not in text else None
        )
    except ValueError:
        return None


def _is_of_numbers(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return 2 * sum(_value(cell) is not None for cell in filled) > len(filled) > 1


def _form_of(path: Path) -> tuple[str, list[list[str]]]:
    """Return the delimiter, and the first rows of numbers.

    With decimal commas, a split at commas also gives numbers, but not nothing else.
    """

    def first_rows(delimiter: str) -> list[list[str]]:
        rows = islice(split(path, lines, delimiter), 2 * LINES_ABOVE_HEADER)
        return [row for _, row in rows if _is_of_numbers(row)]

    def merit(form: tuple[str, list[list[str]]]) -> tuple[int, int]:
        return len(form[1]), -sum(bool(c) and _value(c) is None for row in form[1] for c in row)

    lines = [_SPLIT_SUM.sub(r"\1", line) + "\n" for line in text_start(path).split("\n")]
    return max(((delimiter, first_rows(delimiter)) for delimiter in DELIMITERS), key=merit)


def read_complex_table(path: Path) -> tuple[Stored | None, list[str]]:
    delimiter, sample = _form_of(path)
    if not sample:
        raise FileError(
            path, "this is no NumPy, MATLAB, HDF5 or netCDF file, nor a table of numbers"
        )
    cells = [*zip_longest(*sample, fillvalue="")]
    columns = [
        n
        for n, each in enumerate(cells)
        if 2 * sum(_value(c) is not None for c in each) >= len(each)
    ]
    header: list[str] = []
    values, lines = array("d"), (_SPLIT_SUM.sub(r"\1", line) for line in text_lines(path))
    for line, row in split(path, lines, delimiter):
        if not any(row) or (values and (row == header or row[0].startswith("#"))):
            continue
        if not values and (not _is_of_numbers(row) or row[0].startswith("#") or _is_numbering(row)):
            header = row
            continue
        if any(row[len(cells) :]):
            raise FileError(
                path, f"{len(row)} values stand under {len(cells)} in the first rows", line
            )
        for cell in (row[n] if n < len(row) else "" for n in columns):
            if (value := math.nan if numbers.is_missing(cell) else _value(cell)) is None:
                raise FileError(path, f"{cell[:40]!r} is no number such as 1.5-2i", line)
            values.extend((value.real, value.imag))
        if len(values) > 2 * _MOST_ENTRIES:
            raise FileError(path, f"it has over {_MOST_ENTRIES:,} entries; save it as .npy")
    if not values:
        raise FileError(path, "no row of it holds numbers")
    table = np.asarray(values).view(complex).reshape(-1, len(columns))
    names = [header[n] if len(header) > max(columns) else "" for n in columns]
    parts = {
        each
        for name in names
        for other in imaginary_names(name)
        if other in names
        for each in (name, other)
    }
    is_index = [
        role_named(name) is not Role.OPEN
        and not column.imag.any()
        and name not in parts
        and len(np.unique(column)) <= len(column) / 2
        for name, column in zip(names, table.T, strict=True)
    ]
    indices = {
        name: column.real for name, column in compress(zip(names, table.T, strict=True), is_index)
    }
    rows, used = _channel_columns(
        table[:, np.logical_not(is_index)], [name for name in names if name not in indices]
    )
    left_out = len(columns) - used - len(indices)
    notes = [f"{path.name}: left out {left_out} column(s) that hold no channel."] * bool(left_out)
    return _pivoted(rows, indices), notes


def _pivoted(rows: NDArray[Any], indices: dict[str, NDArray[Any]]) -> Stored | None:
    """A column that counts antennas, subcarriers or paths becomes an axis."""
    places = {
        name: each
        for name, each in indices.items()
        if role_named(name) in (Role.POSITIONS, Role.SERIES)
    }
    if not (
        axes := {
            name: np.unique(each, return_inverse=True)[1]
            for name, each in indices.items()
            if name not in places
        }
    ):
        return in_memory(rows)
    sizes = [int(each.max()) + 1 for each in axes.values()]
    if math.prod(sizes) > len(rows) or np.ptp(
        np.bincount(np.ravel_multi_index([*axes.values()], sizes), None, math.prod(sizes))
    ):
        raise LimitError(f"its rows do not have each {' and '.join(axes)} equally often")
    order = np.lexsort([*axes.values(), *places.values()][::-1])
    stored = in_memory(np.moveaxis(rows[order].reshape(*sizes, -1, rows.shape[1]), -2, 0))
    return stored and replace(
        stored, axis_names=("position", *axes, "antenna" * (rows.shape[1] > 1))
    )


def _is_numbering(row: list[str]) -> bool:
    """As pandas heads its columns."""
    filled = [cell for cell in row if cell]
    return filled == [*map(str, range(len(filled)))]


def _channel_columns(table: NDArray[Any], names: list[str]) -> tuple[NDArray[Any], int]:
    if (is_complex := np.nan_to_num(table.imag).any(0)).any():
        # An antenna whose phase is the reference is real too, but its values are not whole.
        is_inside = (
            np.maximum.accumulate(is_complex) & np.maximum.accumulate(is_complex[::-1])[::-1]
        )
        size = np.nanmedian(np.abs(table[:, is_complex]))
        is_like = (np.nan_to_num(table.real) % 1 != 0).any(0) & (
            np.nanmedian(np.abs(table), 0) < 5 * size
        )
        is_kept = is_inside | (is_like & [not is_coordinate(name) for name in names])
        return table[:, is_kept], int(is_kept.sum())
    places = {name: n for n, name in enumerate(names)}
    pairs = [
        (n, places[other])
        for n, name in enumerate(names)
        for other in imaginary_names(name)
        if other in places
    ]
    if pairs:
        real, imaginary = np.transpose(pairs)
        return table[:, real] + 1j * table[:, imaginary], 2 * len(pairs)
    rows = table[:, [not is_coordinate(name) for name in names]].real
    return rows, rows.shape[1]
