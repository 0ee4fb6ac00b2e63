"""A matrix as text: a table of numbers such as 1.5-2i, with or without a header."""

import math
import re
from array import array
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from dca_sim.traces.channels.stored import Stored
from dca_sim.traces.channels.table_columns import channel_in
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.rows import DELIMITERS, LINES_ABOVE_HEADER, split
from dca_sim.traces.tables.text import FileError, table_start, text_lines

_MOST_ENTRIES = 2**26
_IMAGINARY_UNIT = re.compile(r"\*?(im|[iIjJ])$")
_TIDY = str.maketrans({"−": "-", ",": "."} | dict.fromkeys("\u00a0()'"))
_SPLIT_SUM = re.compile(r"(?<=\d) ([+-]) (?=\S+[ijIJ]\b)")  # as MATLAB prints 1 + 2i


def _value(cell: str) -> complex | None:
    text = _IMAGINARY_UNIT.sub("j", cell.translate(_TIDY)).replace("+-", "-")
    if len(text) > 128 or text == "j" or "_" in text:
        return None
    try:
        return complex(text)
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

    lines = [_SPLIT_SUM.sub(r"\1", line) + "\n" for line in table_start(path).split("\n")]
    return max(((delimiter, first_rows(delimiter)) for delimiter in DELIMITERS), key=merit)


def read_complex_table(path: Path) -> tuple[Stored | None, list[str]]:
    delimiter, sample = _form_of(path)
    if not sample:
        raise FileError(path, "this is no NumPy, MATLAB, HDF5 or netCDF file, nor a table")
    cells = [*zip_longest(*sample, fillvalue="")]
    counts = (sum(_value(cell) is not None for cell in column) for column in cells)
    columns = [n for n, count in enumerate(counts) if 2 * count >= len(sample)]
    header: list[str] = []
    values, lines = array("d"), (_SPLIT_SUM.sub(r"\1", line) for line in text_lines(path))
    for line, row in split(path, lines, delimiter):
        if not any(row) or (values and (row == header or row[0].startswith("#"))):
            continue
        if not values and (not _is_of_numbers(row) or row[0].startswith("#") or _is_numbering(row)):
            header = row
            continue
        if any(row[len(cells) :]):
            raise FileError(path, f"{len(row)} values stand under {len(cells)} columns", line)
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
    return channel_in(path, table, names)


def _is_numbering(row: list[str]) -> bool:
    """As pandas heads its columns."""
    filled = [cell for cell in row if cell]
    return filled == [*map(str, range(len(filled)))]
