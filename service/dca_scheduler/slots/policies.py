"""The policies that fill slots. They share their names with those for frames."""

from dataclasses import dataclass

from dca_scheduler.kernels.jit import Floats, kernel
from dca_scheduler.kernels.sorting import falling_order
from dca_scheduler.request.errors import refusal
from dca_scheduler.request.settings import listed_name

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
        SlotRule("su-mimo", BY_REPORT, prefers_served_rate=True),
    )
}


def find_slot_rule(name: str, field: str = "policy.name") -> SlotRule:
    if (rule := SLOT_RULES.get(listed_name(name))) is None:
        raise refusal(field, repr(name), f"one that fills slots: {', '.join(SLOT_RULES)}")
    return rule


@kernel
def whose_turn(ids: Floats, slot: int) -> int:
    """Return a place in `ids`. The order shifts now and then, or a UE's turn could always fall on
    an uplink slot."""
    turn = (slot + slot // (_ROUNDS_IN_STEP * len(ids))) % len(ids)
    return int(falling_order(ids)[len(ids) - 1 - turn])
