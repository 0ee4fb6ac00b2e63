"""A scenario's `[carrier]`."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from dca_sim.scenarios.bandwidths import FR2_START_HZ, prbs_of
from dca_sim.scenarios.fields import (
    AS_LIST,
    AS_WORD,
    MAX_USERS,
    Count,
    Decibels,
    Positive,
    Section,
    Share,
    Symbols,
)


class CarrierSettings(Section):
    """With this table a scenario runs in NR slots."""

    numerology: Annotated[int, Field(ge=0, le=3)] = 1
    prbs: Annotated[int, Field(ge=1, le=275)] = 52
    scs_khz: Literal[15, 30, 60, 120] | None = None
    bandwidth_mhz: Positive | None = None
    pattern: str = "DDDSU"
    symbols: Symbols = 13
    special_symbols: Annotated[list[Symbols], AS_LIST, Field(min_length=1)] = [9]
    soundings: Annotated[int, Field(ge=0, le=MAX_USERS)] = 8
    srs_gain_db: Decibels = 7.0
    feedback_slots: Annotated[int, Field(ge=1, le=1000)] = 4
    feedback_loss: Share = 0.0
    prb_step: Count = 4
    max_grants: Count = 16
    mcs_table: Literal[1, 2] = 2
    dmrs_type: Literal[1, 2] = 2
    dmrs_positions: Literal[1, 2, 3, 4] = 1
    lead_slots: Annotated[int, Field(ge=0, le=100)] = 0
    srs_ports: Annotated[int, Field(ge=0, le=4 * MAX_USERS)] | None = None
    csi_period_ms: Annotated[float, Field(gt=0, le=1e6)] = 10.0
    csi_beams: Annotated[Literal["type-1", "unquantized"], AS_WORD] = "type-1"
    ssb_slots: Annotated[int, Field(ge=0, le=160)] = 0
    missed_grants: Share = 0.0
    dmrs_max_length: Literal[1, 2] = 2
    x_overhead: Literal[0, 6, 12, 18] = 0
    harq_processes: Annotated[int, Field(ge=1, le=32)] = 16
    target_bler: Annotated[float, Field(ge=1e-6, le=0.9)] = 0.1

    @property
    def prb_hz(self) -> float:
        return 12 * 15e3 * (1 << self.numerology)

    @property
    def slot_s(self) -> float:
        return 1e-3 / (1 << self.numerology)

    def in_prbs(self, carrier_hz: float) -> Self:
        """Return it with the `numerology` and the `prbs` that the user's terms give."""
        numerology = (self.scs_khz // 15).bit_length() - 1 if self.scs_khz else self.numerology
        found = {"numerology": numerology, "prbs": self.prbs}
        if self.bandwidth_mhz:
            found["prbs"] = prbs_of(
                self.bandwidth_mhz, 15 << numerology, carrier_hz >= FR2_START_HZ
            )
        for key, rival in (("numerology", "scs_khz"), ("prbs", "bandwidth_mhz")):
            if key in self.model_fields_set and found[key] != (given := getattr(self, key)):
                raise ValueError(f"carrier.{key} is {given}, but {rival} gives {found[key]}")
        # They stay unset, so that they follow a later change.
        return self.model_construct(self.model_fields_set.copy(), **dict(self) | found)

    @field_validator("pattern")
    @classmethod
    def _check_pattern(cls, pattern: str) -> str:
        letters = re.sub(r"[\s_-]", "", pattern.upper())
        if not re.fullmatch("[DSU]{1,320}", letters) or set(letters) == {"U"}:
            raise ValueError("it must be up to 320 of the letters D, S and U, and not only U")
        return letters

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (given := len(self.special_symbols)) not in (1, specials := self.pattern.count("S")):
            raise ValueError(f"special_symbols has {given} values for {specials} special slots")
        return self
