"""Dates and times of day, in the spellings that loggers and spreadsheets use."""

import re
import warnings
from datetime import UTC, datetime

from dateutil import parser

# Such as 2019.12.16_07.22.43 and 20191216_072243, which dateutil does not take.
_YEAR_FIRST = re.compile(
    r"(\d{4})[-./]?(\d\d)[-./]?(\d\d)[_ T-]+(\d\d)[.:-]?(\d\d)[.:-]?(\d\d)(?:[.,](\d+))?Z?"
)
_TIME_OF_DAY = re.compile(r"\d:\d\d")
_ANY_DAY = datetime(2000, 1, 1)


def parse_time_s(cell: str, day_first: bool) -> float | None:
    """Return seconds since 1970, or None. A time without a zone is taken as UTC."""
    try:
        if parts := _YEAR_FIRST.fullmatch(cell):
            year, month, day, hour, minute, second = map(int, parts.groups()[:6])
            moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            return moment.timestamp() + float(f"0.{parts[7] or 0}")
        if len(cell) > 64 or not _TIME_OF_DAY.search(cell):
            return None
        with warnings.catch_warnings(action="ignore"):  # of zone names, which all rows share
            day_first = day_first and not cell[:4].isdigit()
            moment = parser.parse(cell.replace("_", " "), default=_ANY_DAY, dayfirst=day_first)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, ArithmeticError):
        return None


def epoch_scale(largest: float) -> float:
    """Guess the seconds in a unit of a bare timestamp, from how far past 1970 it would be."""
    for threshold, scale in ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)):
        if largest > threshold:
            return scale
    return 1.0
