"""Running many trials on every core, and summing them up over seeds."""

import math
import multiprocessing
import os
import signal
import statistics
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments.measures import Figures, Measure
from dca_sim.scenarios import changed
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.schedulers import LibraryScheduler, remote_scheduler

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Trial:
    measure: Measure
    inputs: Inputs


@dataclass(frozen=True)
class Estimate:
    mean: float
    ci95: float | None  # half the width of Student's interval over seeds; None for one seed


Estimates = dict[str, Estimate | None]


def varied(inputs: Inputs, overrides: Mapping[str, Any]) -> Inputs:
    return replace(inputs, scenario=changed(inputs.scenario, overrides))


def over_seeds(measure: Measure, inputs: Inputs, seeds: int) -> list[Trial]:
    first = inputs.scenario.seed
    return [Trial(measure, varied(inputs, {"seed": first + n})) for n in range(seeds)]


def run_trial(endpoint: Endpoint | None, trial: Trial) -> Figures:
    scenario = trial.inputs.scenario
    if endpoint is None:
        return trial.measure(trial.inputs, LibraryScheduler(scenario))
    with remote_scheduler(endpoint, scenario) as scheduler:
        return trial.measure(trial.inputs, scheduler)


def run_trials(
    trials: Mapping[_Key, Sequence[Trial]], endpoint: Endpoint | None, show: Callable[[float], None]
) -> dict[_Key, list[Figures]]:
    """Each key's trials differ by seed. Without an endpoint they call the library."""
    # A short rehearsal here finds a bad setting at once, and compiles each kernel only once.
    for group in trials.values():
        run_trial(endpoint, replace(group[0], inputs=varied(group[0].inputs, {"uses": 20})))
    # Seed by seed, so that a worker can use one of Sionna's drops for several trials.
    flat = [(key, trial) for key, group in trials.items() for trial in group]
    flat.sort(key=lambda pair: pair[1].inputs.scenario.seed)
    figures: dict[_Key, list[Figures]] = {key: [] for key in trials}
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    workers = max(1, min(len(flat), cores or 1))
    seeds = len({trial.inputs.scenario.seed for _, trial in flat})
    has_drops = flat[0][1].inputs.scenario.channel.model == "sionna"
    chunk = len(flat) // seeds if has_drops and seeds >= workers else 1
    # Forking is unsafe once gRPC has started.
    with multiprocessing.get_context("spawn").Pool(workers, _leave_ctrl_c_to_parent) as pool:
        results = pool.imap(partial(run_trial, endpoint), [trial for _, trial in flat], chunk)
        for done, ((key, _), found) in enumerate(zip(flat, results, strict=True), 1):
            figures[key].append(found)
            show(done / len(flat))
    return figures


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def estimates_of(runs: list[Figures]) -> Estimates:
    return {
        name: estimate([value for run in runs if (value := run[name]) is not None])
        for name in runs[0]
    }


def estimate(values: Sequence[float]) -> Estimate | None:
    from scipy.special import stdtrit

    if len(values) < 2:
        return Estimate(values[0], None) if values else None
    error = statistics.stdev(values) / math.sqrt(len(values))
    return Estimate(statistics.fmean(values), float(stdtrit(len(values) - 1, 0.975) * error))


def mean_of(estimates: Estimates, name: str) -> float:
    found = estimates[name]
    return math.nan if found is None else found.mean
