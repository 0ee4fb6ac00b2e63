"""What the paper's experiments have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dca_sim.experiments.measures import Measure
from dca_sim.experiments.trials import Estimates, Trial, over_seeds
from dca_sim.scenarios.inputs import read_inputs

Trials = dict[Any, list[Trial]]
Found = Mapping[Any, Estimates]


@dataclass(frozen=True)
class Effort:
    seeds: int
    sum_capacity_uses: int
    equal_load_uses: int
    delay_uses: int


FULL = Effort(seeds=5, sum_capacity_uses=60_000, equal_load_uses=100_000, delay_uses=20_000)
QUICK = Effort(seeds=1, sum_capacity_uses=3000, equal_load_uses=3000, delay_uses=6000)


@dataclass(frozen=True)
class Claim:
    claim: str
    measured: str
    test: str  # our reading of the claim, which decides the verdict
    holds: bool


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Sequence[float]]
    log_x: bool = False


@dataclass
class Findings:
    claims: list[Claim] = field(default_factory=list)
    figures: list[Chart] = field(default_factory=list)

    def judge(self, claim: str, measured: str, test: str, holds: object) -> None:
        self.claims.append(Claim(claim, measured, test, bool(holds)))


class Study(ABC):
    def __init__(self, effort: Effort) -> None:
        self.effort = effort

    @abstractmethod
    def trials(self) -> Trials: ...

    @abstractmethod
    def conclude(self, found: Found, findings: Findings) -> None: ...

    def runs(
        self, measure: Measure, uses: int, changes: Mapping[str, Any], seeds: int | None = None
    ) -> list[Trial]:
        """Return trials on the paper's cell, with changes."""
        inputs = read_inputs("paper", {"uses": uses, **changes})
        return over_seeds(measure, inputs, seeds or self.effort.seeds)
