"""A scenario's traffic, flows and slices."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from dca_sim.client._cell.five_qi import DELAY_BUDGETS_MS
from dca_sim.scenarios.fields import (
    AS_WORD,
    Count,
    Positive,
    Section,
    Share,
)


class TrafficModel(Section):
    kind: Annotated[
        Literal["binomial", "poisson", "on-off", "full-buffer", "ftp3", "periodic", "voice", "xr"],
        AS_WORD,
    ] = "binomial"
    load: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    packet_bits: Annotated[float, Field(ge=1e-3, le=1e12)] = 3.0
    mean_on: Count = 200
    mean_off: Count = 800
    buffer_bits: Positive = 1e5


class FlowSettings(Section):
    five_qi: int | None = None
    weight: Positive = 1.0
    delay_budget_ms: Positive | None = None
    guaranteed_mbps: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    max_mbps: Annotated[float, Field(ge=0, le=1e6)] | None = None
    traffic: TrafficModel | None = None

    @property
    def budget_ms(self) -> float | None:
        return self.delay_budget_ms or DELAY_BUDGETS_MS.get(self.five_qi or 0)

    @field_validator("five_qi")
    @classmethod
    def _check_five_qi(cls, five_qi: int | None) -> int | None:
        if five_qi is not None and five_qi not in DELAY_BUDGETS_MS:
            raise ValueError(f"it must be a standardized 5QI: {sorted(DELAY_BUDGETS_MS)}")
        return five_qi


class SliceSettings(Section):
    id: Annotated[int, Field(ge=0, lt=2**32)]
    min_share: Share = 0.0
    max_share: Share = 1.0
