"""The policies that fill slots. They share their names with those for frames."""

from dataclasses import dataclass

from dca_scheduler.request.errors import refusal
from dca_scheduler.request.settings import listed_name
from dca_scheduler.slots.allocation import BY_CORRELATION, BY_WORTH, IN_TURN


@dataclass(frozen=True, slots=True)
class SlotRule:
    name: str
    grouping: int = BY_WORTH
    theta: float = 1.0
    weighs_by_served_rate: bool = False
    prefers_served_rate: bool = False  # it weighs by them where the users report them

    @property
    def needs_channel(self) -> bool:
        return self.grouping == BY_CORRELATION


SLOT_RULES = {
    rule.name: rule
    for rule in (
        SlotRule("adaptive", prefers_served_rate=True),
        SlotRule("max-weight"),
        SlotRule("pf", weighs_by_served_rate=True),
        SlotRule("max-rate", theta=0),
        SlotRule("sus", BY_CORRELATION),
        SlotRule("tdma", IN_TURN),
    )
}


def find_slot_rule(name: str) -> SlotRule:
    if (rule := SLOT_RULES.get(listed_name(name))) is None:
        raise refusal("policy.name", repr(name), f"one that fills slots: {', '.join(SLOT_RULES)}")
    return rule
