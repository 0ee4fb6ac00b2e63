"""Several policies on the same traffic and seeds."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments import measures, slot_measures
from dca_sim.experiments.measures import Figures, Measure
from dca_sim.experiments.trials import (
    Estimate,
    Estimates,
    Trial,
    WorkerKilledError,
    estimate,
    estimates_of,
    mean_of,
    over_seeds,
    run_trials,
    varied,
)
from dca_sim.scenarios.inputs import Inputs
from dca_sim.scenarios.schema import Scenario

_IN_FRAMES: dict[str, Measure] = {
    "capacity": measures.equal_load_capacity,
    "sum-capacity": measures.sum_capacity,
    "delay": measures.delay,
    "prediction": measures.prediction,
}
_IN_SLOTS: dict[str, Measure] = {
    "capacity": slot_measures.capacity,
    "delay": slot_measures.delay,
    "qos": slot_measures.qos,
}
FEWEST_DROPS = 8
_GROUPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


def measures_of(scenario: Scenario) -> dict[str, Measure]:
    return _IN_SLOTS if scenario.carrier else _IN_FRAMES


def usual_measures_of(scenario: Scenario) -> list[str]:
    if any("flows" in group.model_fields_set for group in scenario.users):
        return ["qos"]
    return [name for name in measures_of(scenario) if name not in ("prediction", "qos")]


class Load(NamedTuple):
    value: float
    is_share: bool = False  # of the baseline's capacity; otherwise as `traffic.load`


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    policies: Mapping[str, Mapping[str, Any]]  # each label's changes to the scenario
    measures: Sequence[str]
    loads: Sequence[Load]
    seeds: int
    uses: int | None  # None: each measure's own length
    baseline: str

    def uses_of(self, measure: str) -> int:
        return self.uses or self.usual_uses_of(measure)

    def usual_uses_of(self, measure: str) -> int:
        scenario = self.inputs.scenario
        # The worst user's rate settles slowly, the more so with many users.
        capacity_uses = 300_000 if scenario.user_count <= 10 else 900_000
        if scenario.channel.phy == "sionna" or scenario.carrier:  # far slower for each use
            return scenario.uses
        if scenario.channel.has_drops:  # more of them tell more than longer runs
            capacity_uses = 150_000
        return {"capacity": capacity_uses, "sum-capacity": 60_000}.get(measure, scenario.uses)


@dataclass(frozen=True)
class Ratio(Estimate):
    """Of a policy's figure to the baseline's on the same seed."""

    lowest: float
    highest: float


@dataclass(frozen=True)
class Row:
    policy: str
    measure: str
    load: float | None  # where it is a share, its mean over the seeds
    uses: int
    figures: Estimates
    load_share: float | None  # of the baseline's equal-load capacity on each seed
    by_seed: list[float | None]  # of the measure's first figure
    over_baseline: Ratio | None  # of the same


_Key = tuple[str, str, Load | None]


def compare(
    plan: Plan, endpoint: Endpoint | None, show: Callable[[float], None]
) -> tuple[list[Row], WorkerKilledError | None]:
    """With an error, the rows are of the trials that had finished."""
    keys: list[_Key] = [
        (label, measure, load)
        for measure in plan.measures
        for load in (plan.loads if measure == "delay" else [None])
        for label in plan.policies
    ]
    later = [key for key in keys if key[2] and key[2].is_share]
    first = {key: _trials(plan, key, []) for key in keys if key not in later}
    part = len(first) / len(keys)
    found: dict[_Key, list[Figures]] = {}
    capacities, loss = [], None
    try:
        found = run_trials(first, endpoint, lambda done: show(done * part))
        if later:
            runs = found[plan.baseline, "capacity", None]
            capacities = [(each or 0) / plan.inputs.scenario.user_count for each in _first(runs)]
            trials = {key: _trials(plan, key, capacities) for key in later}
            found |= run_trials(trials, endpoint, lambda done: show(part + done * (1 - part)))
    except WorkerKilledError as error:
        found, loss = found | error.figures, error
    rows = []
    for label, measure, load in filter(found.__contains__, keys):
        runs = found[label, measure, load]
        share = load.value if load and load.is_share else None
        bits = load and load.value * (statistics.fmean(capacities) if share else 1)
        ratio = _ratio(_first(runs), _first(found[plan.baseline, measure, load]))
        figures, uses = estimates_of(runs), plan.uses_of(measure)
        rows.append(Row(label, measure, bits, uses, figures, share, _first(runs), ratio))
    return rows, loss


def _trials(plan: Plan, key: _Key, capacities: list[float]) -> list[Trial]:
    """`capacities` has the baseline's for each seed, for one user."""
    label, measure, load = key
    trials = []
    for n in range(plan.seeds):
        run = {"uses": plan.uses_of(measure), "seed": plan.inputs.scenario.seed + n}
        changes = {**plan.policies[label], **run}
        if load is not None:
            changes["traffic.load"] = load.value * (capacities[n] if load.is_share else 1)
        trials.append(
            Trial(measures_of(plan.inputs.scenario)[measure], varied(plan.inputs, changes))
        )
    return trials


def _first(runs: list[Figures]) -> list[float | None]:
    return [next(iter(run.values())) for run in runs]


def _ratio(values: list[float | None], baseline: list[float | None]) -> Ratio | None:
    pairs = zip(values, baseline, strict=True)
    ratios = [value / other for value, other in pairs if value is not None and other]
    found = estimate(ratios)
    return Ratio(found.mean, found.ci95, min(ratios), max(ratios)) if found else None


def search_groups(
    plan: Plan, endpoint: Endpoint | None, show: Callable[[float], None]
) -> dict[int, float]:
    """Return QQS's equal-load capacity for each K, on a seed that the comparison does not use."""
    run = {"policy.name": "qqs", "seed": plan.inputs.scenario.seed + plan.seeds}
    inputs = varied(plan.inputs, run | {"uses": max(1, plan.uses_of("capacity") // 3)})
    trials = {
        groups: over_seeds(
            measures.equal_load_capacity, varied(inputs, {"policy.groups": groups}), 1
        )
        for groups in _GROUPS
    }
    found = run_trials(trials, endpoint, show)
    return {
        groups: mean_of(estimates_of(found[groups]), "equal_load_capacity") for groups in _GROUPS
    }
