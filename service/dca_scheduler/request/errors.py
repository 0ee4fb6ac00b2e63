"""What a request can fail with, and the checks on single values."""

import math
from enum import IntEnum
from numbers import Integral, Real
from typing import TypeVar

from dca_scheduler.request import limits

_Choice = TypeVar("_Choice", bound=IntEnum)
_LONGEST_QUOTE = 60


class InvalidRequestError(ValueError):
    """The request breaks the contract. The message names the field, its value and the rule."""


class NoRoomError(MemoryError):
    """A cell cannot have the memory that a report needs. The report has changed nothing."""


class PolicyError(RuntimeError):
    """A plug-in raised, or chose a set that cannot be sent."""


def refusal(field: str, value: object, allowed: str) -> InvalidRequestError:
    shown = str(value)
    if len(shown) > _LONGEST_QUOTE:
        shown = shown[:_LONGEST_QUOTE] + "..."
    return InvalidRequestError(f"{field} is {shown}; it must be {allowed}")


def require_count(field: str, value: object, highest: int = limits.UINT32) -> None:
    if value is not None:
        require_whole(field, value, 1, highest)


def require_whole(field: str, value: object, lowest: int, highest: int) -> None:
    if not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        raise refusal(field, value, f"a whole number from {lowest} to {highest}")


def require_between(field: str, value: object, lowest: float, highest: float) -> None:
    if value is not None and not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise refusal(field, value, f"a number from {lowest:g} to {highest:g}")


def require_positive(field: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise refusal(field, value, "a finite number above 0")


def require_choice(field: str, value: int | str, choices: type[_Choice]) -> _Choice:
    """Take a member, its number or its name, such as `equal-power`."""
    try:
        return (
            choices[value.upper().replace("-", "_")] if isinstance(value, str) else choices(value)
        )
    except (KeyError, ValueError):
        names = ", ".join(f"{choice.name} ({choice.value})" for choice in choices)
        raise refusal(field, value, f"one of {names}") from None
