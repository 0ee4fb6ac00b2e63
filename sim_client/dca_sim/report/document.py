"""What a command has to say, apart from how it is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

NOTHING = "–"


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1  # these come first; the rest are numbers
    brief: "Table | None" = None  # what a terminal shows in its place

    def without_empty_columns(self) -> "Table":
        columns = range(len(self.headers))
        kept = [n for n in columns if not self.rows or any(row[n] != NOTHING for row in self.rows)]
        return replace(
            self,
            headers=[self.headers[n] for n in kept],
            rows=[[row[n] for n in kept] for row in self.rows],
            text_columns=sum(n < self.text_columns for n in kept),
        )


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    svg: bytes


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    headlines: Sequence[tuple[str, str, str]] = ()  # label, value, unit
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sections: list[Table | Plot] = field(default_factory=list)


def figure(value: float | None, digits: int = 3) -> str:
    """Write a number to some significant digits, without an exponent."""
    if value is None or not math.isfinite(value):
        return NOTHING
    magnitude = math.floor(math.log10(abs(value))) if value else digits
    return f"{value:,.{min(6, max(0, digits - 1 - magnitude))}f}"


def share(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.1%}"


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
