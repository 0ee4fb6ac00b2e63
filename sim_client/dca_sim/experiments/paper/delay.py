"""The paper's delay figures: head-of-line delay on its cell, at a load of 1.5."""

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.experiments.measures import HISTORY_POINTS, head_of_line_history
from dca_sim.experiments.paper.study import Chart, Findings, Found, Study, Trials
from dca_sim.experiments.trials import Estimates, mean_of

_DELAY = "head-of-line delay, in channel uses"
_CLASSES = {"slow": slice(0, 3), "fast": slice(3, 5)}
_HOLD_FRAMES = (1, 2, 4, 6, 8)


def _history(estimates: Estimates) -> Floats:
    """Return [point in time, user]."""
    return np.reshape([mean_of(estimates, name) for name in estimates], (HISTORY_POINTS, -1))


class DelayAndFairness(Study):
    def trials(self) -> Trials:
        return {
            policy: self.runs(head_of_line_history, self.effort.delay_uses, {"policy.name": policy})
            for policy in ("gap", "pl-dca", "pl-qqs")
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        history = {policy: _history(estimates) for policy, estimates in found.items()}
        lines = {
            f"{policy}, {name} users": history[policy][:, users].mean(axis=1).tolist()
            for policy in ("gap", "pl-qqs")
            for name, users in _CLASSES.items()
        }
        growth = max(line[-1] / line[len(line) // 2] - 1 for line in lines.values())
        measured = f"{growth:+.1%} over the run's second half"
        findings.judge("The time-average delay settles", measured, "under 10%", growth < 0.1)
        slow, fast = (history["gap"][-1, users].mean() for users in _CLASSES.values())
        for policy in ("pl-dca", "pl-qqs"):
            new_slow, new_fast = (history[policy][-1, users].mean() for users in _CLASSES.values())
            findings.judge(
                f"{policy.upper()} cuts the fast users' delay without raising the slow users'",
                f"fast {fast:.0f} to {new_fast:.0f}; slow {slow:.0f} to {new_slow:.0f}",
                "20% less; under 10% more",
                new_fast < 0.8 * fast and new_slow < 1.1 * slow,
            )
        times = np.linspace(0, self.effort.delay_uses, HISTORY_POINTS + 1)[1:].tolist()
        caption = "Averaged from the start of the run."
        findings.figures.append(
            Chart("Time-average delay", caption, "channel use", _DELAY, times, lines)
        )
        by_user = {policy: delays[-1].tolist() for policy, delays in history.items()}
        caption = "Users 4 and 5 are the fast ones. The power law has θ = 3."
        findings.figures.append(
            Chart("Delay of each user", caption, "user", _DELAY, [1, 2, 3, 4, 5], by_user)
        )


class OverHoldFrames(Study):
    _POLICIES = ("t-dca", "t-qqs")

    def trials(self) -> Trials:
        return {
            (policy, frames): self.runs(
                head_of_line_history,
                2 * self.effort.delay_uses,
                {"policy.name": policy, "policy.hold_frames": frames},
            )
            for policy in self._POLICIES
            for frames in _HOLD_FRAMES
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        lines = {
            policy: [float(_history(found[policy, frames])[-1].mean()) for frames in _HOLD_FRAMES]
            for policy in self._POLICIES
        }
        fit = np.corrcoef(_HOLD_FRAMES, lines["t-dca"])[0, 1]
        findings.judge(
            "T-DCA's delay grows in line with T",
            f"{lines['t-dca'][0]:.0f} at T = 1, {lines['t-dca'][-1]:.0f} at 8; r = {fit:.4f}",
            "r at least 0.99",
            fit >= 0.99,
        )
        excess = np.divide(lines["t-qqs"], lines["t-dca"]).max() - 1
        claim = "T-QQS adds little delay to T-DCA's"
        findings.judge(claim, f"{excess:+.1%} at most", "under 10%", excess < 0.1)
        title, caption = "Delay over the frames that a set is held for", "The mean of all users."
        findings.figures.append(Chart(title, caption, "T", _DELAY, _HOLD_FRAMES, lines))
