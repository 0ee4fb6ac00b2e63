"""The experiments of "Dynamic Channel Acquisition in MU-MIMO", and its claims beside ours."""

from collections.abc import Callable

from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments.paper import capacity, delay, motivation
from dca_sim.experiments.paper.study import Effort, Findings
from dca_sim.experiments.trials import estimates_of, run_trials

_STUDIES = (
    motivation.ManyUsers,
    motivation.TimeSharing,
    capacity.OverAntennas,
    capacity.OverSpeedSpread,
    capacity.OverGroups,
    delay.DelayAndFairness,
    delay.OverHoldFrames,
)


def reproduce(effort: Effort, endpoint: Endpoint | None, show: Callable[[float], None]) -> Findings:
    studies = [kind(effort) for kind in _STUDIES]
    trials = {(study, key): group for study in studies for key, group in study.trials().items()}
    found = {key: estimates_of(runs) for key, runs in run_trials(trials, endpoint, show).items()}
    findings = Findings()
    for study in studies:
        study.conclude(
            {key: value for (own, key), value in found.items() if own is study}, findings
        )
    return findings
