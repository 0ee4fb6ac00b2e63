"""Several policies on the same traffic and seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments import measures
from dca_sim.experiments.trials import Estimates, mean_of, over_seeds, run_trials, varied
from dca_sim.scenarios.inputs import Inputs

MEASURES = {
    "capacity": measures.equal_load_capacity,
    "sum-capacity": measures.sum_capacity,
    "delay": measures.delay,
}
_LOAD = "traffic.load"
_GROUPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    policies: Mapping[str, Mapping[str, Any]]  # each label's changes to the scenario
    measures: Sequence[str]
    loads: Sequence[float]
    seeds: int
    uses: int | None  # None: each measure's own length

    def uses_of(self, measure: str) -> int:
        return self.uses or self.usual_uses_of(measure)

    def usual_uses_of(self, measure: str) -> int:
        scenario = self.inputs.scenario
        # The worst user's rate settles slowly, the more so with many users.
        capacity_uses = 300_000 if scenario.user_count <= 10 else 900_000
        if scenario.channel.phy == "sionna":  # a hundred times slower
            return scenario.uses
        own = {"capacity": capacity_uses, "sum-capacity": 60_000, "delay": scenario.uses}
        return own[measure]


@dataclass(frozen=True)
class Row:
    policy: str
    measure: str
    load: float | None
    uses: int
    figures: Estimates


def compare(plan: Plan, endpoint: Endpoint | None, show: Callable[[float], None]) -> list[Row]:
    trials = {}
    for measure in plan.measures:
        for load in plan.loads if measure == "delay" else [None]:
            for label, changes in plan.policies.items():
                run = {"uses": plan.uses_of(measure)} | ({} if load is None else {_LOAD: load})
                inputs = varied(plan.inputs, {**changes, **run})
                trials[label, measure, load] = over_seeds(MEASURES[measure], inputs, plan.seeds)
    return [
        Row(label, measure, load, plan.uses_of(measure), figures)
        for (label, measure, load), figures in run_trials(trials, endpoint, show).items()
    ]


def search_groups(
    plan: Plan, endpoint: Endpoint | None, show: Callable[[float], None]
) -> dict[int, float]:
    """Return QQS's equal-load capacity for each K, on a seed that the comparison does not use."""
    run = {"policy.name": "qqs", "seed": plan.inputs.scenario.seed + plan.seeds}
    inputs = varied(plan.inputs, run | {"uses": max(1, plan.uses_of("capacity") // 3)})
    trials = {
        groups: over_seeds(MEASURES["capacity"], varied(inputs, {"policy.groups": groups}), 1)
        for groups in _GROUPS
    }
    found = run_trials(trials, endpoint, show)
    return {groups: mean_of(found[groups], "equal_load_capacity") for groups in _GROUPS}
