"""The one table that names the policies."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from dca_scheduler.core.errors import refusal
from dca_scheduler.policies import baselines, gap, qqs
from dca_scheduler.policies.problem import Problem, Selection

DEFAULT_POLICY = "qqs"


@dataclass(frozen=True, slots=True)
class Rule:
    """A policy: a weight, a way to select the set, and a number of frames to hold it."""

    name: str
    summary: str
    select: Callable[[Problem], Selection]
    theta: float = 1.0
    hold_frames: int = 1
    needs_channel: bool = False
    proves_optimality: bool = False


def _with_variants(rule: Rule, held_name: str, power_law_name: str) -> list[Rule]:
    held = f"{rule.name}, keeping each set for 4 frames"
    power_law = f"{rule.name} on cubed queue lengths, for fairer delays"
    return [
        rule,
        replace(rule, name=held_name, summary=held, hold_frames=4),
        replace(rule, name=power_law_name, summary=power_law, theta=3.0),
    ]


_GAP = Rule(
    "gap",
    "The best set on the true channel, by branch and bound",
    gap.select,
    needs_channel=True,
    proves_optimality=True,
)
_QQS = Rule("qqs", "The longest queues of the best coherence group", qqs.select)
RULES = {
    rule.name: rule
    for rule in (
        *_with_variants(_GAP, "t-dca", "pl-dca"),
        *_with_variants(_QQS, "t-qqs", "pl-qqs"),
        Rule("tdma", "One user at a time, in turn", baselines.select_tdma),
        Rule("no-dca", "As many users as fit, whatever pilots cost", baselines.select_no_dca),
    )
}


def listed_name(name: str) -> str:
    return name.lower().replace("_", "-")


def find_rule(name: str) -> Rule:
    if (rule := RULES.get(listed_name(name))) is None:
        raise refusal("policy.name", repr(name), f"one of {', '.join(RULES)}")
    return rule
