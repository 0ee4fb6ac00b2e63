"""The motivating examples. Their unit rates are a `max_rate` of 1 behind a large array."""

from itertools import cycle
from typing import Any

from dca.v1 import scheduler_pb2 as pb
from dca_sim.experiments.measures import sum_capacity
from dca_sim.experiments.paper.study import Chart, Findings, Found, Study, Trials
from dca_sim.experiments.trials import mean_of
from dca_sim.scenarios.inputs import read_inputs

_UNIT_RATES = {"cell.antennas": 128, "cell.max_rate": 1}
_COHERENCE = 20
_USER_COUNTS = range(2, _COHERENCE)
_ALL = [50] * 39 + [5]
_LABELS = {"no-dca": "everybody at once", "max-rate": "with DCA"}


class ManyUsers(Study):
    def trials(self) -> Trials:
        return {
            (policy, count): self.runs(
                sum_capacity,
                20 * _COHERENCE,
                _UNIT_RATES
                | {"policy.name": policy, "users": [{"count": count, "coherence": _COHERENCE}]},
                seeds=1,
            )
            for policy in _LABELS
            for count in _USER_COUNTS
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        lines = {
            label: [mean_of(found[policy, count], "sum_capacity") for count in _USER_COUNTS]
            for policy, label in _LABELS.items()
        }
        everybody, chosen = lines.values()
        peak, best_count = max(zip(everybody, _USER_COUNTS, strict=True))
        findings.judge(
            "With T = 20, the sum rate peaks at T/2 users, and DCA keeps that peak",
            f"{peak:.2f} at {best_count}; at 19, {everybody[-1]:.2f} against {chosen[-1]:.2f}",
            "peak at 10; DCA within 1% of it",
            best_count == _COHERENCE // 2 and chosen[-1] > 0.99 * peak,
        )
        caption = "Unit rates and T = 20. Past 10 users, pilots cost more than the users bring."
        title, counts = "Sum rate over the number of users", list(_USER_COUNTS)
        findings.figures.append(Chart(title, caption, "users", "sum rate", counts, lines))


class _Script:
    """A fixed round of frames in a scheduler's place: these examples are not a policy's."""

    policy, needs_channel, needs_served_rate, uses_estimates = "script", False, False, False

    def __init__(self, *frames: pb.Decision) -> None:
        self._frames = cycle(frames)

    def decide(self, reports: dict[str, Any]) -> pb.Decision:
        return next(self._frames)


def _multiplexed(periods: list[int]) -> pb.Decision:
    return pb.Decision(
        mode=pb.MODE_MULTI_USER,
        user_ids=range(1, len(periods) + 1),
        frame_length=50,
        pilot_uses=sum(50 // period for period in periods),
        pilot_period=periods,
        rate=[1] * len(periods),
    )


class TimeSharing(Study):
    def trials(self) -> Trials:
        return {}

    def conclude(self, found: Found, findings: Findings) -> None:
        changes = _UNIT_RATES | {"cell.mid_frame_pilots": True, "uses": 1000}
        inputs = read_inputs("crowd", changes)
        alone = pb.Decision(mode=pb.MODE_SINGLE_USER, user_ids=[40], frame_length=50, rate=[1])
        shared = _Script(*[_multiplexed([50] * 39)] * 4, alone)
        for claim, printed, script in (
            ("39 slow users and a fast one, all multiplexed", 0.8, _Script(_multiplexed(_ALL))),
            ("The same with the fast user served alone for 20% of the time", 7.064, shared),
        ):
            rate = sum_capacity(inputs, script)["sum_capacity"] or 0
            holds = abs(rate / printed - 1) < 1e-3
            findings.judge(f"{claim}: {printed}", f"{rate:.3f}", "within 0.1%", holds)
