"""A delimited text file as named columns. Every CSV reader is built on it."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.headers import Column, Match, match
from dca_sim.traces.tables.text import FileError, read_text
from dca_sim.traces.tables.times import epoch_scale, parse_time_s

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50


def _since_first(times: Floats, seconds_per_unit: float) -> Floats:
    """Round to microseconds, so that the spelling of a time cannot change a run."""
    return np.asarray(np.round((times - times.min()) * seconds_per_unit, 6))


class Sheet:
    """The rows under the first line that names the most of `columns`."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self.path = path
        self.notes: list[str] = []
        text, _ = read_text(path)
        self._delimiter, self._header_line, self.header = self._find_header(text, columns)
        self._found = {column: found for column in columns if (found := self._locate(column))}
        self.require(*(column for column in columns if column.required))
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        self._read_rows(text)
        self._decimal_mark = numbers.evident_decimal_mark(
            row[position] for position, _ in self._found.values() for row in self._rows
        ) or numbers.evident_decimal_mark(cell for row in self._rows[:1000] for cell in row)

    def __contains__(self, column: Column) -> bool:
        return column in self._found

    def require(self, *columns: Column) -> None:
        for column in columns:
            if column not in self:
                cause = f"there is no column named {' or '.join(map(repr, column.names))}"
                raise FileError(self.path, cause, self._header_line)

    def error(self, row: int, column: Column, cause: str) -> FileError:
        position = self._found[column][0]
        cell = self._rows[row][position][:60]
        return FileError(
            self.path, f"{self.header[position]} is {cell!r}; {cause}", self.lines[row]
        )

    def check(self, column: Column, is_wrong: NDArray[np.bool_], allowed: str) -> None:
        if is_wrong.any():
            raise self.error(int(is_wrong.argmax()), column, f"it must be {allowed}")

    def has_unit(self, column: Column) -> bool:
        return self._found[column][1].scale is not None

    def unused_headers(self) -> list[str]:
        used = {position for position, _ in self._found.values()}
        return [name for position, name in enumerate(self.header) if name and position not in used]

    def texts(self, column: Column) -> list[str]:
        position = self._found[column][0]
        return [row[position] for row in self._rows]

    def skip_rows_without(self, *columns: Column) -> None:
        cells = zip(*map(self.texts, columns), strict=True)
        keep = [not any(map(numbers.is_missing, row)) for row in cells]
        if skipped := [line for line, kept in zip(self.lines, keep, strict=True) if not kept]:
            wanted = " or ".join(self.header[self._found[column][0]] for column in columns)
            self._note_skipped(skipped, f"with no {wanted}")
            self._rows = [row for row, kept in zip(self._rows, keep, strict=True) if kept]
            self.lines = [line for line, kept in zip(self.lines, keep, strict=True) if kept]
        if not self._rows:
            raise FileError(self.path, "no row under the header is complete", self._header_line)

    def numbers(self, column: Column, default_scale: float = 1.0) -> Floats:
        """Read a column in the reader's unit. A missing value is NaN."""
        values = [self._number(row, column, cell) for row, cell in enumerate(self.texts(column))]
        with np.errstate(over="ignore"):
            scaled: Floats = np.array(values) * (self._found[column][1].scale or default_scale)
        self.check(column, np.abs(scaled) > 1e30, "below 1e30")
        return scaled

    def seconds(self, column: Column) -> Floats:
        """Read a column of times, none of them missing, as seconds after the earliest."""
        cells = self.texts(column)
        if parse_time_s(cells[0], day_first=False) is None:
            times = self.numbers(column)
            scale = 1.0 if self.has_unit(column) else epoch_scale(times.max())
            return _since_first(times, scale)
        readings = [self._dates_s(column, cells, day_first) for day_first in (True, False)]
        # Within one day the order of day and month does not matter. Past midnight it does, and
        # only one order keeps the rows together.
        shorter, longer = sorted(readings, key=np.max)
        if shorter.max() > 7 * 86400 and (differs := shorter != longer).any():
            raise self.error(int(differs.argmax()), column, "is the day or the month first?")
        return shorter

    def _dates_s(self, column: Column, cells: list[str], day_first: bool) -> Floats:
        parsed = {cell: parse_time_s(cell, day_first) for cell in set(cells)}
        times = np.array([parsed[cell] for cell in cells], np.float64)
        self.check(column, np.isnan(times), "a date and time, as in the first row")
        return _since_first(times, 1.0)

    def _number(self, row: int, column: Column, cell: str) -> float:
        if numbers.is_missing(cell):
            return math.nan
        mark = self._decimal_mark
        if mark is None and numbers.parse(cell, ".") != numbers.parse(cell, ","):
            # Nothing in the file tells, so go by the delimiter, where that is a fair guide.
            if ("," in cell) != (self._delimiter == ";") and numbers.parse(cell, ".") is not None:
                cause = "is that a decimal mark, or does it group thousands?"
                raise self.error(row, column, cause)
            mark = "," if "," in cell else "."
        if (value := numbers.parse(cell, mark or ".")) is None:
            raise self.error(row, column, f"it must be a number such as 12{mark or '.'}5")
        return value

    def _split(self, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for row in reader:
                yield line, [cell.strip() for cell in row]
                line = reader.line_num + 1
        except csv.Error as error:
            raise FileError(self.path, f"{error}; is a quote left open?", line) from None

    def _find_header(self, text: str, columns: Sequence[Column]) -> tuple[str, int, list[str]]:
        most_named, best = 0, None
        top = text[: 2**17 - 1]  # under the csv module's limit for one field
        for delimiter in _DELIMITERS:
            for line, row in islice(self._split(top, delimiter), _LINES_ABOVE_HEADER):
                words = [cell for cell in row if cell[:1] not in "0123456789"]
                named = sum(any(match(cell, column) for cell in words) for column in columns)
                if named > most_named:
                    most_named, best = named, (delimiter, line, row)
        if best is None:
            wanted = ", ".join(column.names[0] for column in columns)
            cause = (
                f"no header names any of the columns {wanted}" if text.strip() else "it is empty"
            )
            raise FileError(self.path, cause)
        return best

    def _locate(self, column: Column) -> tuple[int, Match] | None:
        matches = [
            (i, found) for i, cell in enumerate(self.header) if (found := match(cell, column))
        ]
        if not matches:
            return None
        (position, found), *others = sorted(matches, key=lambda pair: pair[1].rank)
        name = self.header[position]
        if others and others[0][1].rank == found.rank:
            cause = f"columns {position + 1} and {others[0][0] + 1} both give {name!r}; keep one"
            raise FileError(self.path, cause, self._header_line)
        if found.unknown_unit:
            cause = f"the unit of {name!r} is not known; try {', '.join(list(column.units)[:5])}"
            raise FileError(self.path, cause, self._header_line)
        return position, found

    def _read_rows(self, text: str) -> None:
        width, remarks = len(self.header), []
        for line, row in self._split(text, self._delimiter):
            if line <= self._header_line or not any(row):
                continue
            if row == self.header or (row[0].startswith("#") and not any(row[1:])):
                remarks.append(line)
            elif any(row[width:]):
                cause = f"{len(row)} values stand under {width} headers; is a delimiter unquoted?"
                raise FileError(self.path, cause, line)
            elif any(cell.count(self._delimiter) >= width - 1 and "\n" in cell for cell in row):
                raise FileError(self.path, "a quote is left open", line)
            else:
                self._rows.append(row + [""] * (width - len(row)))
                self.lines.append(line)
        if remarks:
            self._note_skipped(remarks, "of comments or repeated headers")
        if not self._rows:
            raise FileError(self.path, "there are no rows under the header", self._header_line)

    def _note_skipped(self, lines: list[int], reason: str) -> None:
        rows = "1 row" if len(lines) == 1 else f"{len(lines):,} rows"
        self.notes.append(f"{self.path.name}: skipped {rows} {reason}, from line {lines[0]}.")
