"""Telling which column a header names, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
BITS = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8, "octets": 8, "kbit": 1e3, "kbits": 1e3}
KMH = {"kmh": 1, "kph": 1, "kmph": 1, "ms": 3.6, "mps": 3.6, "mph": 1.609344, "knots": 1.852}
BITS_PER_S = {
    prefix + unit: scale * bits
    for prefix, scale in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit, bits in (
        ("bps", 1),
        ("bs", 1),
        ("bits", 1),
        ("bitss", 1),
        ("bytess", 8),
        ("bytes", 8),
    )
}
_BRACKETED = re.compile(r"(.*?)[\[(](.*)[\])]\W*")
_CAPITAL_B_FOR_BYTES = re.compile(r"(?<![A-Za-z])[kKMG]?B(?:ps|/s)")


@dataclass(frozen=True, eq=False)
class Column:
    """A column that a reader wants. `names` are its spellings, the most trusted first."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)
    required: bool = False


@dataclass(frozen=True)
class Match:
    rank: int  # of the name among the column's spellings
    scale: float | None  # None: the header gives no unit
    unknown_unit: str = ""


def squash(text: str) -> str:
    """Drop letter case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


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
            return Match(rank, None, bracketed[2] if column.units else "")
    return None
