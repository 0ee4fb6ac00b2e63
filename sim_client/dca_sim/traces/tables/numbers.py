"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable

_MISSING = frozenset(["", "-", "--", "–", "—", "?", "n/a", "#n/a", "na", "nan", "null", "none"])
_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "'": " ", "’": " "})
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ {other}]\d{{3}})+([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
_PLAIN_CELLS = re.compile(r"[0-9.\n]*")
_LONGEST_NUMBER = 64
# What loggers write for "unknown".
_EXTREMES = (99, 999, 9999, 99999, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
NO_SPEED = frozenset([-1, *_EXTREMES[1:], *(-each for each in _EXTREMES)])
NO_SNR = frozenset([127, -127, -128, -200, 255, *_EXTREMES, *(-each for each in _EXTREMES)])


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def parse(cell: str, decimal_mark: str) -> float | None:
    """Return None if the cell is no finite number with that decimal mark."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not _PLAIN[decimal_mark].fullmatch(cell):
        cell = cell.translate(_TIDY).strip()
        if _GROUPED[decimal_mark].fullmatch(cell):
            cell = cell.replace(" ", "").replace("," if decimal_mark == "." else ".", "")
        elif not _PLAIN[decimal_mark].fullmatch(cell):
            return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def all_plain(cells: list[str], decimal_mark: str | None) -> list[float] | None:
    """Read a column of nothing but digits and decimal points at once; None for any other."""
    text = "\n".join(cells)
    if not _PLAIN_CELLS.fullmatch(text) or ("." in text and decimal_mark != "."):
        return None
    try:
        return [*map(float, cells)]
    except ValueError:
        return None


def evident_decimal_mark(cells: Iterable[str]) -> str | None:
    """Find a cell that reads only one way. `1,324` does not: it is 1324 or 1.324."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
