"""The one table that names the policies."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from dca_scheduler.frames.policies import adaptive, baselines, gap, max_weight, qqs, sus
from dca_scheduler.frames.policies.plugins import plugin_rules
from dca_scheduler.frames.policies.rule import Rule
from dca_scheduler.request.errors import refusal
from dca_scheduler.request.plugins import refuse_if_failed
from dca_scheduler.request.settings import listed_name

DEFAULT_POLICY = "adaptive"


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
_MAX_WEIGHT = Rule(
    "max-weight",
    "The best set on expected rates",
    max_weight.select,
    proves_optimality=True,
    uses_estimates=True,
)
BUILT_IN = {
    rule.name: rule
    for rule in (
        Rule(
            "adaptive",
            "The best set and length for the bits that are queued",
            adaptive.select,
            fits_frames=True,
            uses_estimates=True,
            proves_optimality=True,
        ),
        _MAX_WEIGHT,
        *_with_variants(_GAP, "t-dca", "pl-dca"),
        *_with_variants(_QQS, "t-qqs", "pl-qqs"),
        replace(
            _MAX_WEIGHT,
            name="pf",
            summary="Proportional fair: max-weight on priority over served rate",
            needs_served_rate=True,
            weighs_by_served_rate=True,
        ),
        replace(
            _MAX_WEIGHT, name="max-rate", summary="max-weight, blind to queue lengths", theta=0
        ),
        Rule("sus", "Semi-orthogonal users, whatever pilots cost", sus.select, needs_channel=True),
        Rule("tdma", "One user at a time, in turn", baselines.select_tdma),
        Rule("su-mimo", "One user at a time, by weight times rate", baselines.select_best),
        Rule("no-dca", "As many users as fit, whatever pilots cost", baselines.select_no_dca),
    )
}
# A plug-in of this name takes its place.
_ROUND_ROBIN = replace(BUILT_IN["tdma"], name="round-robin", summary="The same as tdma")
_LOAD_FAULTS: dict[str, str] = {}


@cache
def all_rules() -> Mapping[str, Rule]:
    """Plug-ins load on first use, since they import this package themselves."""
    plugins = {rule.name: rule for rule in plugin_rules(BUILT_IN, _LOAD_FAULTS)}
    return BUILT_IN | {_ROUND_ROBIN.name: _ROUND_ROBIN} | plugins


def find_rule(name: str) -> Rule:
    if (rule := BUILT_IN.get(listed_name(name)) or all_rules().get(listed_name(name))) is None:
        refuse_if_failed("policy.name", name, _LOAD_FAULTS)
        raise refusal("policy.name", repr(name), f"one of {', '.join(all_rules())}")
    return rule
