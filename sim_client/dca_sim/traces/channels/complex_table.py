"""A matrix as text: numbers such as 1.5-2i, or real and imaginary columns side by side."""

import math
import re
from array import array
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.choice import imaginary_names, is_coordinate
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


def _delimiter_of(path: Path) -> str:
    """With decimal commas, a split at commas also gives numbers, but not nothing else."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for _, row in islice(split(path, lines, delimiter), 2 * LINES_ABOVE_HEADER)]
        found = [row for row in rows if _is_of_numbers(row)]
        return len(found), -sum(bool(c) and _value(c) is None for row in found for c in row)

    lines = [_SPLIT_SUM.sub(r"\1", line) + "\n" for line in text_start(path).split("\n")]
    return max(DELIMITERS, key=merit)


def read_complex_table(path: Path) -> tuple[NDArray[Any], list[str]]:
    lines = (_SPLIT_SUM.sub(r"\1", line) for line in text_lines(path))
    header: list[str] = []
    columns: list[int] = []
    values, width = array("d"), 0
    for line, row in split(path, lines, _delimiter_of(path)):
        if not any(row) or (columns and (row == header or row[0].startswith("#"))):
            continue
        if not columns and (
            not _is_of_numbers(row) or row[0].startswith("#") or _is_numbering(row)
        ):
            if line > LINES_ABOVE_HEADER:
                break
            header = row
            continue
        if not columns:
            width = len(row)
            columns = [
                n
                for n, cell in enumerate(row)
                if _value(cell) is not None or (cell and numbers.is_missing(cell))
            ]
        if any(row[width:]):
            raise FileError(path, f"{len(row)} values stand under {width} in the first row", line)
        for cell in (row[n] if n < len(row) else "" for n in columns):
            if (value := math.nan if numbers.is_missing(cell) else _value(cell)) is None:
                raise FileError(path, f"{cell[:40]!r} is no number such as 1.5-2i", line)
            values.extend((value.real, value.imag))
        if len(values) > 2 * _MOST_ENTRIES:
            raise FileError(path, f"it has over {_MOST_ENTRIES:,} entries; save it as .npy")
    if not columns:
        raise FileError(
            path, "this is no .npy, .npz, .mat, HDF5 or netCDF file, nor a table of numbers"
        )
    table = np.asarray(values).view(complex).reshape(-1, len(columns))
    names = [header[n] if len(header) >= width else "" for n in columns]
    rows, used = _channel_columns(table, names)
    note = f"{path.name}: left out {len(columns) - used} column(s) that hold no channel."
    return rows, [note] * (used < len(columns))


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
