"""Telling which column a header names, and in what unit."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from dca_sim.client._errors import SimError

SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
BITS = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8, "octets": 8, "kbit": 1e3, "kbits": 1e3}
KMH = {"kmh": 1, "kph": 1, "kmph": 1, "ms": 3.6, "mps": 3.6, "mph": 1.609344, "knots": 1.852}
BITS_PER_S = {
    prefix + unit: scale * (8 if "byte" in unit else 1)
    for prefix, scale in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bps", "bs", "bits", "bitss", "bytess", "bytes")
}
_BRACKETED = re.compile(r"(.*?)[\[(](.*)[\])]\W*")
_CAPITAL_B_FOR_BYTES = re.compile(r"(?<![A-Za-z])[kKMG]?B(?:ps|/s)")


@dataclass(frozen=True, eq=False)
class Column:
    """A column that a reader wants. `names` are its spellings, the most trusted first."""

    key: str  # its name for --column
    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)
    required: bool = False
    is_aside: bool = False  # it only helps, so its faults are no reason to refuse a file


@dataclass(frozen=True)
class Match:
    rank: int  # of the name among the column's spellings
    scale: float | None  # None: the header gives no unit
    unknown_unit: str = ""


def check_column_keys(chosen: Iterable[str], known: Sequence[str]) -> None:
    if unknown := set(chosen) - set(known):
        allowed = ", ".join(dict.fromkeys(known))
        raise SimError(f"--column names {min(unknown)!r}; it must be one of {allowed}")


def squash(text: str) -> str:
    """Drop letter case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def chosen_match(header: str, column: Column, choice: str) -> Match | None:
    """`choice` is HEADER or HEADER:UNIT. Without a unit, the header's last words may give one."""
    name, _, unit = (choice, "", "") if squash(header) == squash(choice) else choice.rpartition(":")
    if not name or squash(header) != squash(name):
        return None
    words = re.findall(r"[^\W_]+", header)
    for spelling in [unit] if unit else ["".join(words[-3:]), "".join(words[-2:]), *words[-1:]]:
        if (scale := column.units.get(squash(spelling))) is not None:
            return Match(-1, scale * (8 if _CAPITAL_B_FOR_BYTES.search(unit or header) else 1))
    usual = match(header, column)
    return Match(usual.rank if usual else -1, None, unit)


def match(header: str, column: Column) -> Match | None:
    whole = squash(header)
    bracketed = _BRACKETED.fullmatch(header.strip()[:200])
    for rank, spelling in enumerate(column.names):
        name = squash(spelling)
        if whole == name:
            return Match(rank, None)
        unit = whole.removeprefix(name) if whole.startswith(name) else ""
        for known in (unit, unit.removeprefix("in")):
            if known in column.units:
                in_bytes = _CAPITAL_B_FOR_BYTES.search(header)
                return Match(rank, column.units[known] * (8 if in_bytes else 1))
        if bracketed and squash(bracketed[1]) == name:
            return Match(rank, None, bracketed[2] if column.units and not column.is_aside else "")
    return None


def matches_in(
    cells: list[str], column: Column, chosen: Mapping[str, str]
) -> list[tuple[int, Match]]:
    """Return the column's positions. A header that the user chose for one column is no other's."""
    own, taken = chosen.get(column.key), set(chosen.values())
    found = [chosen_match(cell, column, own) for cell in cells] if own else []
    if not any(found):
        found = [None if cell in taken else match(cell, column) for cell in cells]
    return [(position, each) for position, each in enumerate(found) if each]
