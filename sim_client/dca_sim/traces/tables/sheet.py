"""A delimited text file as named columns. Every reader of a table is built on it."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables import headers, numbers
from dca_sim.traces.tables.headers import BITS, BITS_PER_S, Column, Match, chosen_match, matches_in
from dca_sim.traces.tables.rows import find_header, listed, rows_under
from dca_sim.traces.tables.text import Doubt, FileError
from dca_sim.traces.tables.times import epoch_scale, parse_time_s

MOST_ROWS = 50_000_000
_MOST_ROWS_AT_ONCE, _BLOCK_ROWS, _SAMPLED_ROWS = 10_000_000, 50_000, 1000
_YEAR_2001_S, _UNLIKELY_STEP_S = 1e9, 10
_PREFIXES = {"k": 1e3, "M": 1e6, "G": 1e9}  # as in a console's 1.2M


class Sheet:
    """The rows under the first line that names the most of `columns`.

    `chosen` has the headers that the user named, by the columns' keys. Rows come with `read_all`,
    or for a large file with `blocks`.
    """

    def __init__(self, path: Path, columns: Sequence[Column], chosen: Mapping[str, str]) -> None:
        self.path, self._columns, self._chosen = path, columns, chosen
        self._head = find_header(path, self._count_named)
        self._delimiter, self._header_line, self.header = self._head
        self._doubts: list[str] = []
        self._skipped: dict[str, tuple[int, int]] = {}  # by reason: how many, and the first line
        self._found = {column: found for column in columns if (found := self._locate(column))}
        self.require(*(column for column in columns if column.required))
        self._places = {column: place for place, column in enumerate(self._found)}
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        self._decimal_mark: str | None = None
        self._has_dates: bool | None = None

    @property
    def notes(self) -> list[str]:
        return self._doubts + [
            f"{self.path.name}: skipped {n:,} row{'s' * (n > 1)} {reason}, from line {line}."
            for reason, (n, line) in self._skipped.items()
        ]

    def doubt(self, guess_and_flag: str) -> None:
        self._doubts.append(Doubt(f"{self.path.name}: {guess_and_flag}."))

    def __contains__(self, column: Column) -> bool:
        return column in self._found

    def require(self, *columns: Column) -> None:
        if absent := [column for column in columns if column not in self]:
            raise self.lack_of(*absent)

    def lack_of(self, *columns: Column, joined_by: str = "and") -> FileError:
        names = (self._chosen.get(column.key, column.names[0]) for column in columns)
        flags = f" {joined_by} ".join(f"--column {column.key}=HEADER" for column in columns)
        cause = f"there is no column named {' or '.join(map(repr, names))}"
        advice = f"its headers are {listed(self.header)}. Name one with {flags}"
        return FileError(self.path, f"{cause}; {advice}", self._header_line)

    def error(self, row: int, column: Column, cause: str) -> FileError:
        cell = self._rows[row][self._places[column]][:60]
        return FileError(self.path, f"{self.name_of(column)} is {cell!r}; {cause}", self.lines[row])

    def check(self, column: Column, is_wrong: NDArray[np.bool_], allowed: str) -> None:
        if is_wrong.any():
            raise self.error(int(is_wrong.argmax()), column, f"it must be {allowed}")

    def name_of(self, column: Column) -> str:
        return self.header[self._found[column][0]]

    def spelling_of(self, column: Column) -> str | None:
        """Which of the column's names the header has; None for one of the user's own."""
        return column.names[rank] if (rank := self._found[column][1].rank) >= 0 else None

    def scale_of(self, column: Column) -> float | None:
        """None: the header gives no unit."""
        return self._found[column][1].scale

    def unused_headers(self) -> list[str]:
        used = {position for position, _ in self._found.values()}
        return [name for position, name in enumerate(self.header) if name and position not in used]

    def read_all(self) -> None:
        rows, lines = [], []
        for _ in self.blocks(_MOST_ROWS_AT_ONCE):
            rows += self._rows
            lines += self.lines
        self._rows, self.lines = rows, lines

    def blocks(self, most_rows: int = MOST_ROWS) -> Iterator[None]:
        """At each step the other methods see the next rows."""
        positions, count = [position for position, _ in self._found.values()], 0
        self._rows, self.lines = [], []
        sample: list[str] = []
        rows = rows_under(self.path, self._head, self._count_skipped)
        for count, (line, row) in enumerate(rows, 1):
            if count > most_rows:
                raise FileError(self.path, f"it has over {most_rows:,} rows; take a part of it")
            if len(self._rows) == _BLOCK_ROWS:
                self._find_decimal_mark(sample)
                yield
                self._rows, self.lines = [], []
            self._rows.append([row[position] for position in positions])
            self.lines.append(line)
            sample += row if count <= _SAMPLED_ROWS else ()
        if not count:
            raise FileError(self.path, "there are no rows under the header", self._header_line)
        self._find_decimal_mark(sample)
        yield

    def texts(self, column: Column) -> list[str]:
        place = self._places[column]
        return [row[place] for row in self._rows]

    def blank_out(self, column: Column, sentinels: Container[float]) -> None:
        """Loggers write numbers such as −1 for "unknown". They become missing values."""
        place, marks = self._places[column], self._decimal_mark or ".,"
        for row in self._rows:
            if any(numbers.parse(row[place], mark) in sentinels for mark in marks):
                row[place] = ""

    def skip_rows_without(self, *columns: Column, may_be_all: bool = False) -> None:
        cells = zip(*map(self.texts, columns), strict=True)
        keep = [not any(map(numbers.is_missing, row)) for row in cells]
        if skipped := keep.count(False):
            wanted = " or ".join(map(self.name_of, columns))
            self._count_skipped(f"with no {wanted}", self.lines[keep.index(False)], skipped)
            self._rows = [row for row, kept in zip(self._rows, keep, strict=True) if kept]
            self.lines = [line for line, kept in zip(self.lines, keep, strict=True) if kept]
        if not (self._rows or may_be_all):
            raise FileError(self.path, "no row under the header is complete", self._header_line)

    def numbers(self, column: Column, default_scale: float = 1.0) -> Floats:
        """Read a column in the reader's unit. A missing value is NaN."""
        cells, scale = self.texts(column), self.scale_of(column) or default_scale
        if (values := numbers.all_plain(cells, self._decimal_mark)) is None:
            values = [self._number(row, column, cell, scale) for row, cell in enumerate(cells)]
        with np.errstate(over="ignore"):
            scaled: Floats = np.array(values) * scale
        if column.is_aside:
            return np.where(np.abs(scaled) > 1e30, np.nan, scaled)
        self.check(column, np.abs(scaled) > 1e30, "below 1e30")
        return scaled

    def seconds(self, column: Column) -> Floats:
        """Read a column of times, none of them missing, as seconds after the earliest."""
        return self.since_first(column, self.times(column))

    def times(self, column: Column) -> Floats:
        """Return a row of numbers, or for dates two: with the day first, and with the month."""
        cells = self.texts(column)
        if self._has_dates is None:
            self._has_dates = parse_time_s(cells[0], day_first=False) is not None
        if not self._has_dates:
            return self.numbers(column)[None]
        parsed = {
            cell: (parse_time_s(cell, True), parse_time_s(cell, False)) for cell in set(cells)
        }
        times = np.array([parsed[cell] for cell in cells], np.float64).T
        self.check(column, np.isnan(times.sum(0)), "a date and time, as in the first row")
        return times

    def since_first(self, column: Column, times: Floats) -> Floats:
        """Overwrite `times`. Rounded to microseconds, a time's spelling cannot change a run."""
        is_bare = len(times) == 1 and self.scale_of(column) is None
        scale = epoch_scale(times.max()) if is_bare else 1.0
        if is_bare and times.max() < _YEAR_2001_S and not (times[0, :_SAMPLED_ROWS] % 1).any():
            steps = np.diff(np.unique(times[0, :_SAMPLED_ROWS]))
            step = np.median(steps) if len(steps) else 0
            if step > 1 and "isattached" in map(headers.squash, self.header):
                scale = 1e-3  # srsUE's log
            elif step >= _UNLIKELY_STEP_S:
                flag = f"--column '{column.key}={self.name_of(column)}:ms'"
                self.doubt(f"rows are read as {step:g} s apart. If that is ms, give {flag}")
        times -= times.min(1, keepdims=True)
        times *= scale
        # Within one day the order of day and month does not matter. Past midnight it does, and
        # only one order keeps the rows together.
        readings = sorted(times.round(6, out=times), key=np.max)
        if readings[0].max() > 7 * 86400 and (differs := readings[0] != readings[-1]).any():
            row = int(differs.argmax()) % len(self._rows)
            raise self.error(row, column, "is the day or the month first?")
        return np.asarray(readings[0])

    def _number(self, row: int, column: Column, cell: str, scale: float) -> float:
        if numbers.is_missing(cell):
            return math.nan
        mark, factor = self._decimal_mark, 1.0
        if column.units in (BITS, BITS_PER_S) and cell[-1] in _PREFIXES and len(cell) > 1:
            cell, factor = cell[:-1].strip(), _PREFIXES[cell[-1]]
            factor /= scale if column.units is BITS_PER_S else 1
        if mark is None and numbers.parse(cell, ".") != numbers.parse(cell, ","):
            # Nothing in the file tells, so go by the delimiter, where that is a fair guide.
            is_unclear = ("," in cell) != (self._delimiter == ";")
            is_unclear |= column.units is BITS and numbers.parse(cell, ",") is not None
            if is_unclear and not column.is_aside and numbers.parse(cell, ".") is not None:
                cause = "is that a decimal mark, or does it group thousands?"
                raise self.error(row, column, cause)
            mark = "," if "," in cell else "."
        if (value := numbers.parse(cell, mark or ".")) is None and not column.is_aside:
            raise self.error(row, column, f"it must be a number such as 12{mark or '.'}5")
        return math.nan if value is None else value * factor

    def _find_decimal_mark(self, sample: list[str]) -> None:
        places = [place for column, place in self._places.items() if not column.is_aside]
        self._decimal_mark = (
            self._decimal_mark
            or numbers.evident_decimal_mark(row[place] for place in places for row in self._rows)
            or numbers.evident_decimal_mark(sample)
        )

    def _count_named(self, cells: list[str]) -> int:
        return sum(bool(matches_in(cells, column, self._chosen)) for column in self._columns)

    def _locate(self, column: Column) -> tuple[int, Match] | None:
        own = self._chosen.get(column.key)
        if own and not any(chosen_match(cell, column, own) for cell in self.header):
            self.doubt(f"it has no header {own!r} (--column)")
        if not (matches := matches_in(self.header, column, self._chosen)):
            return None
        (position, found), *others = sorted(matches, key=lambda pair: pair[1].rank)
        name = self.header[position]
        if others and others[0][1].rank == found.rank and not column.is_aside:
            cause = f"columns {position + 1} and {others[0][0] + 1} both give {name!r}; keep one"
            raise FileError(self.path, cause, self._header_line)
        if found.unknown_unit:
            cause = f"the unit of {name!r} is not known; try {', '.join(list(column.units)[:5])}"
            advice = f"as in --column '{column.key}={name}:UNIT'"
            raise FileError(self.path, f"{cause}, {advice}", self._header_line)
        return position, found

    def _count_skipped(self, reason: str, line: int, rows: int = 1) -> None:
        count, first = self._skipped.get(reason, (0, line))
        self._skipped[reason] = count + rows, first
