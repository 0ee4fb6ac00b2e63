"""The policies that fill slots. They share their names with those for frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from dca_scheduler.kernels.jit import Floats, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.request.errors import refusal
from dca_scheduler.request.plugins import load_plugins, refuse_if_failed
from dca_scheduler.request.settings import listed_name
from dca_scheduler.slots.plugins import SlotPolicyPlugin

BY_SUM_RATE, BY_CORRELATION, IN_TURN, BY_REPORT = range(4)  # how groups are made
_ROUNDS_IN_STEP = 16


@dataclass(frozen=True, slots=True)
class SlotRule:
    name: str
    grouping: int = BY_SUM_RATE
    theta: float = 1.0
    weighs_by_served_rate: bool = False
    prefers_served_rate: bool = False  # it weighs by them wherever they are known
    favours_transfers: bool = False  # on a cell stream, those that are nearly done
    plugin: SlotPolicyPlugin | None = None  # on a cell stream, it sets the priorities

    @property
    def needs_channel(self) -> bool:
        return self.grouping == BY_CORRELATION


SLOT_RULES = {
    rule.name: rule
    for rule in (
        SlotRule("adaptive", prefers_served_rate=True, favours_transfers=True),
        SlotRule("max-weight"),
        SlotRule("pf", weighs_by_served_rate=True),
        SlotRule("max-rate", theta=0),
        SlotRule("sus", BY_CORRELATION),
        SlotRule("tdma", IN_TURN),
        SlotRule("round-robin", IN_TURN),
        SlotRule("su-mimo", BY_REPORT, prefers_served_rate=True),
    )
}


_LOAD_FAULTS: dict[str, str] = {}


@cache
def all_slot_rules() -> Mapping[str, SlotRule]:
    """Plug-ins load on first use, since they import this package themselves."""
    found = load_plugins("dca_scheduler.slot_policies", SlotPolicyPlugin, SLOT_RULES, _LOAD_FAULTS)
    return SLOT_RULES | {name: SlotRule(name, plugin=plugin) for name, _, plugin in found}


def find_slot_rule(name: str, field: str = "policy.name") -> SlotRule:
    listed = listed_name(name)
    if (rule := SLOT_RULES.get(listed) or all_slot_rules().get(listed)) is None:
        refuse_if_failed(field, name, _LOAD_FAULTS)
        raise refusal(field, repr(name), f"one that fills slots: {', '.join(all_slot_rules())}")
    return rule


@kernel
def whose_turn(ids: Floats, slot: int) -> int:
    """Return a place in `ids`. The order shifts now and then, or a UE's turn could always fall on
    an uplink slot."""
    turn = (slot + slot // (_ROUNDS_IN_STEP * len(ids))) % len(ids)
    return int(falling_order(ids)[len(ids) - 1 - turn])
