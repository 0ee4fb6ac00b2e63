"""The kinds of value that a scenario's keys take."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from dca_sim.traces.channels.axes import MAX_ANTENNAS

MAX_USERS = 4096
Count = Annotated[int, Field(ge=1, lt=2**32)]
Antennas = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
Moment = Annotated[int, Field(ge=0, le=2**53)]
Positive = Annotated[float, Field(ge=1e-9, le=1e15)]
Speed = Annotated[float, Field(ge=0, le=1e6)]
Decibels = Annotated[float, Field(ge=-100, le=100)]
Symbols = Annotated[int, Field(ge=0, le=14)]
AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


def _as_word(value: object) -> object:
    """Take a choice in any letter case, and the contract's own spelling of an enum."""
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("_", "-").replace(" ", "-")
    return word.removeprefix("power-split-").removeprefix("mobility-").removeprefix("weighting-")


AS_WORD = BeforeValidator(_as_word)
Receiver = Literal["mmse-irc", "mmse"]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
