"""GAP against QQS: over the antennas, the spread of speeds, and the number of groups."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.experiments.measures import equal_load_capacity, sum_capacity
from dca_sim.experiments.paper.study import Chart, Findings, Found, Study, Trials
from dca_sim.experiments.trials import Trial, mean_of

_RATE = "bits per channel use"
_ANTENNAS = (2, 3, 5, 10, 30, 100)
_VARIANCES = (0, 25, 100, 225)
_GROUPS = (1, 2, 3, 4, 6, 8, 12, 20)
_USERS = 10
_LENGTH_TIMES_KMH = 300  # fits the paper's table, where its formula does not


def _line(found: Found, keys: Iterable[Any], name: str = "sum_capacity") -> list[float]:
    return [mean_of(found[key], name) for key in keys]


class OverAntennas(Study):
    _MEASURES = ((sum_capacity, "sum_capacity"), (equal_load_capacity, "equal_load_capacity"))
    _POLICIES = ("gap", "pl-dca", "t-dca", "qqs", "tdma")

    def trials(self) -> Trials:
        uses = (self.effort.sum_capacity_uses, self.effort.equal_load_uses)
        return {
            (name, policy, antennas): self.runs(
                measure,
                length,
                {"policy.name": policy, "cell.antennas": antennas},
                seeds=None if measure is sum_capacity and policy != "tdma" else 1,
            )
            for (measure, name), length in zip(self._MEASURES, uses, strict=True)
            for policy in self._POLICIES
            for antennas in _ANTENNAS
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        sums, equal_loads = (
            {p: _line(found, [(name, p, m) for m in _ANTENNAS], name) for p in self._POLICIES}
            for _, name in self._MEASURES
        )
        loss = dict(zip(_ANTENNAS, np.subtract(sums["gap"], sums["qqs"]), strict=True))
        findings.judge(
            "QQS loses about 0.5 bit to GAP at M = 5",
            f"{loss[5]:.2f} bit; {loss[2]:.2f} at M = 2",
            "from 0.35 to 0.65",
            0.35 <= loss[5] <= 0.65,
        )
        share = sums["qqs"][-1] / sums["gap"][-1]
        claim = "QQS reaches GAP as M grows"
        findings.judge(claim, f"{share:.1%} at M = 100", "at least 99%", share >= 0.99)
        for policy in ("t-dca", "pl-dca"):
            share, antennas = min(zip(np.divide(sums[policy], sums["gap"]), _ANTENNAS, strict=True))
            claim = f"{policy.upper()}'s sum rate coincides with GAP's"
            measured = f"{share:.1%} at worst, at M = {antennas}"
            findings.judge(claim, measured, "at least 97% at every M", share >= 0.97)
        for title, caption, lines in (
            ("Sum capacity", "The paper's measure, under which the fast users starve.", sums),
            ("Equal-load capacity", "Not in the paper: every user must be served.", equal_loads),
        ):
            title += " over the antennas"
            findings.figures.append(
                Chart(title, caption, "antennas", _RATE, _ANTENNAS, lines, True)
            )


class _RandomSpeeds(Study):
    def drops(
        self, draw_kmh: Callable[[np.random.Generator], Floats], changes: dict[str, Any]
    ) -> list[Trial]:
        """Each seed draws its own speeds, and every policy meets the same ones."""
        trials = []
        for seed in range(1, self.effort.seeds + 1):
            speeds_kmh = np.maximum(draw_kmh(np.random.default_rng(seed)), 1)
            lengths = np.maximum(1, _LENGTH_TIMES_KMH // speeds_kmh).astype(int).tolist()
            drop = {"seed": seed, "users": [{"coherence": lengths}]}
            trials += self.runs(sum_capacity, self.effort.sum_capacity_uses, changes | drop, 1)
        return trials


def _gaussian_kmh(variance: float) -> Callable[[np.random.Generator], Floats]:
    def draw(random: np.random.Generator) -> Floats:
        means = np.repeat([3.0, 60.0], _USERS // 2)
        speeds = random.normal(means, variance**0.5)
        while (is_negative := speeds < 0).any():
            speeds[is_negative] = random.normal(means[is_negative], variance**0.5)
        return speeds

    return draw


class OverSpeedSpread(_RandomSpeeds):
    _CURVES = (("gap", 10), ("qqs", 10), ("gap", 100), ("qqs", 100))

    def trials(self) -> Trials:
        return {
            (policy, antennas, variance): self.drops(
                _gaussian_kmh(variance), {"policy.name": policy, "cell.antennas": antennas}
            )
            for policy, antennas in self._CURVES
            for variance in _VARIANCES
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        lines = {
            f"{policy}, M = {antennas}": _line(found, [(policy, antennas, v) for v in _VARIANCES])
            for policy, antennas in self._CURVES
        }
        rates = np.reshape(list(lines.values()), (2, 2, -1))  # antennas, policy, variance
        shares, (small_loss, large_loss) = rates[:, 1] / rates[:, 0], rates[:, 0] - rates[:, 1]
        claim = "With two clean speed classes QQS does as well as GAP"
        share = shares[:, 0].min()
        findings.judge(claim, f"{share:.1%} of it", "at least 97%", share >= 0.97)
        claim = "With spread speeds QQS's loss stays acceptable"
        share = shares.min()
        findings.judge(claim, f"{share:.1%} of GAP at worst", "at least 85%", share >= 0.85)
        findings.judge(
            "That loss is larger at M = 100 than at M = 10",
            f"{large_loss[1:].mean():.2f} against {small_loss[1:].mean():.2f} bit",
            "larger on average",
            large_loss[1:].mean() > small_loss[1:].mean(),
        )
        title = "Sum capacity over the spread of speeds"
        caption = "Ten users, half of them about 3 km/h and half about 60; K = 2."
        findings.figures.append(
            Chart(title, caption, "variance, (km/h)²", _RATE, _VARIANCES, lines)
        )


class OverGroups(_RandomSpeeds):
    def trials(self) -> Trials:
        changes: dict[Any, dict[str, Any]] = {
            groups: {"policy.name": "qqs", "policy.groups": groups} for groups in _GROUPS
        }
        changes |= {policy: {"policy.name": policy} for policy in ("gap", "tdma")}
        return {
            key: self.drops(lambda random: random.uniform(3, 60, _USERS), change)
            for key, change in changes.items()
        }

    def conclude(self, found: Found, findings: Findings) -> None:
        qqs, (gap, tdma) = _line(found, _GROUPS), _line(found, ("gap", "tdma"))
        best, groups = max(zip(qqs, _GROUPS, strict=True))
        findings.judge(
            "QQS has a best K, at which it is close to GAP",
            f"K = {groups}: {best / gap:.1%} of GAP",
            "an inner K; at least 85%",
            groups not in (_GROUPS[0], _GROUPS[-1]) and best >= 0.85 * gap,
        )
        measured = f"{tdma:.2f} against {best:.2f} and {gap:.2f}"
        findings.judge("TDMA is far below QQS and GAP", measured, "under 75%", tdma < 0.75 * best)
        lines = {"gap": [gap] * len(qqs), "qqs": qqs, "tdma": [tdma] * len(qqs)}
        title = "Sum capacity over the number of groups"
        caption = "Ten users with speeds uniform from 3 to 60 km/h, on ten antennas."
        findings.figures.append(Chart(title, caption, "K", _RATE, _GROUPS, lines))
