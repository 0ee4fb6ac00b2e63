"""Lines as rows of cells, and finding the header among them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dca_sim.traces.tables.text import FileError, table_start, text_lines

ALIGNED, SPACED = "  ", " "
DELIMITERS = (*",;\t|", ALIGNED, SPACED)
LINES_ABOVE_HEADER = 50
_CELLS = {
    ALIGNED: re.compile(r'"[^"]*"|\S+(?: \S+)*'),
    # A date stays with its time, and a header with its unit in brackets.
    SPACED: re.compile(
        r'"[^"]*"|\d{1,4}[-./]\d\d?[-./]\d{1,4} +\d\d?:\S+(?: [AP]M\b)?|\S+(?: [\[(][^\s\d]*[\])])?'
    ),
}
_MOST_SHOWN = 40


class Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


def split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its line."""
    if cells := _CELLS.get(delimiter):
        for line, text in enumerate(lines, 1):
            is_remark = text.lstrip().startswith(("#", "%"))
            row = [cell.strip('"') for cell in cells.findall(text.lstrip("#% "))]
            yield line, ["#", *row] if is_remark else row
        return
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield line, [*map(str.strip, row)]
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, f"{error}; is a quote left open?", line) from None


def find_header(path: Path, count_named: Callable[[list[str]], int]) -> Header:
    """Return the first line that names the most columns; if none does, the likeliest header."""
    if not (top := table_start(path)).strip():
        raise FileError(path, "it is empty")
    lines, most_named, best, widest = [line + "\n" for line in top.split("\n")], 0, None, (-1, 0)
    likeliest = Header(",", 1, [])
    for delimiter in DELIMITERS:
        if delimiter in _CELLS and most_named > 1:  # a title has spaces too
            break
        rows = [*islice(split(path, lines, delimiter), LINES_ABOVE_HEADER + 1)]
        for (line, row), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=True):
            row = row[1:] if delimiter in _CELLS and row[:1] == ["#"] else row
            words = [cell for cell in row if cell[:1] not in "0123456789"]
            if (named := count_named(words)) > max(most_named, delimiter in _CELLS):
                most_named, best = named, Header(delimiter, line, row)
            if (width := (len(row) == len(below) > 1, len(words))) > widest:
                widest, likeliest = width, Header(delimiter, line, row)
    return best or likeliest


def rows_under(
    path: Path, header: Header, skip: Callable[[str, int], None]
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row at the header's width. `skip` is told the reason and line of the others."""
    width, delimiter = len(header.cells), header.delimiter
    is_spaced = delimiter in (ALIGNED, SPACED)
    is_plain = not any(" " in cell.partition(" (")[0].partition(" [")[0] for cell in header.cells)
    way = SPACED if is_spaced and is_plain else delimiter  # wide values may leave one space
    for line, row in split(path, text_lines(path), way):
        if line <= header.line or not any(row):
            continue
        is_remark = row[0].startswith("#") and (is_spaced or not any(row[1:]))
        if row == header.cells or is_remark or (is_spaced and not "".join(row).strip("-=+|")):
            skip("of comments or repeated headers", line)
        elif any(row[width:]):
            cause = f"{len(row)} values stand under {width} headers; is a delimiter unquoted?"
            raise FileError(path, cause, line)
        elif is_spaced and len(row) < width:
            skip("with too few values to tell their columns", line)
        elif "\n" in "".join(row) and any(
            c.count(delimiter) >= width - 1 and "\n" in c for c in row
        ):
            raise FileError(path, "a quote is left open", line)
        else:
            yield line, row + [""] * (width - len(row))


def listed(cells: list[str]) -> str:
    names = [repr(cell[:40]) for cell in cells if cell]
    return ", ".join(names[:_MOST_SHOWN]) + " and more" * (len(names) > _MOST_SHOWN)
