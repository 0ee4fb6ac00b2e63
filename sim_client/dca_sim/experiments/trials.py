"""Running many trials on every core, and summing them up over seeds."""

import math
import multiprocessing
import os
import signal
import statistics
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from dca_sim.client._errors import SimError
from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments.measures import Figures, Measure
from dca_sim.scenarios import changed
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.own_scheduler import OwnScheduler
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


class WorkerKilledError(SimError):
    """`figures` has the finished trials, and None for each figure of the others."""

    def __init__(self, figures: dict[Any, list[Figures]], done: int, trials: int) -> None:
        cause = "a worker process was killed, perhaps for want of memory"
        super().__init__(f"{cause}, when {done} of {trials} trials had finished")
        self.figures = figures


def varied(inputs: Inputs, overrides: Mapping[str, Any]) -> Inputs:
    return replace(inputs, scenario=changed(inputs.scenario, overrides))


def over_seeds(measure: Measure, inputs: Inputs, seeds: int) -> list[Trial]:
    first = inputs.scenario.seed
    return [Trial(measure, varied(inputs, {"seed": first + n})) for n in range(seeds)]


def run_trial(endpoint: Endpoint | None, trial: Trial) -> Figures:
    scenario = trial.inputs.scenario
    if scenario.policy.is_own:
        return trial.measure(trial.inputs, OwnScheduler(scenario.policy.name))
    if endpoint is None:
        return trial.measure(trial.inputs, LibraryScheduler(scenario))
    with remote_scheduler(endpoint, scenario) as scheduler:
        return trial.measure(trial.inputs, scheduler)


def run_trials(
    trials: Mapping[_Key, Sequence[Trial]], endpoint: Endpoint | None, show: Callable[[float], None]
) -> dict[_Key, list[Figures]]:
    """Each key's trials differ by seed. Without an endpoint they call the library."""
    # A short rehearsal here finds a bad setting at once, and spares the workers some compiling.
    figures: dict[_Key, list[Figures]] = {}
    for key, group in trials.items():
        brief = replace(group[0], inputs=varied(group[0].inputs, {"uses": 20}))
        figures[key] = [dict.fromkeys(run_trial(endpoint, brief))] * len(group)
    # Seed by seed, so that a worker can use one of Sionna's drops for several trials.
    places = [(key, n) for key, group in trials.items() for n in range(len(group))]
    places.sort(key=lambda place: trials[place[0]][place[1]].inputs.scenario.seed)
    flat = [trials[key][n] for key, n in places]
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    workers = max(1, min(len(flat), cores or 1))
    seeds = len({trial.inputs.scenario.seed for trial in flat})
    has_drops = flat[0].inputs.scenario.channel.model == "sionna"
    chunk, done = len(flat) // seeds if has_drops and seeds >= workers else 1, 0
    with _workers(workers) as pool, suppress(BrokenProcessPool):
        starts = {
            pool.submit(_run_each, endpoint, flat[start : start + chunk]): start
            for start in range(0, len(flat), chunk)
        }
        for future in as_completed(starts):
            if not isinstance(future.exception(), BrokenProcessPool):
                for (key, n), found in zip(places[starts[future] :], future.result(), strict=False):
                    figures[key][n], done = found, done + 1
                show(done / len(flat))
    if done < len(flat):
        raise WorkerKilledError(figures, done, len(flat))
    return figures


def _run_each(endpoint: Endpoint | None, trials: list[Trial]) -> list[Figures]:
    return [run_trial(endpoint, trial) for trial in trials]


@contextmanager
def _workers(count: int) -> Iterator[ProcessPoolExecutor]:
    spawning = multiprocessing.get_context("spawn")  # forking is unsafe once gRPC has started
    with ProcessPoolExecutor(count, spawning, _leave_ctrl_c_to_parent) as pool:
        try:
            yield pool
        except BaseException:  # or the pool would finish every trial first
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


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
