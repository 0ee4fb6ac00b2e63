"""The TDD pattern: what each slot is for."""

from itertools import cycle
from typing import Any, NamedTuple

from dca_sim.client._transport import SlotShape
from dca_sim.scenarios.carrier import CarrierSettings


class PlannedSlot(NamedTuple):
    shape: SlotShape | None  # None: an uplink slot
    has_srs: bool


def planned_slots(carrier: CarrierSettings) -> list[PlannedSlot]:
    """Return one period. The slot before a run of uplink slots chooses whom they all sound.

    A pattern with no uplink slot has one SRS occasion, in its last slot.
    """
    pattern, specials, planned = carrier.pattern, cycle(carrier.special_symbols), []
    common = carrier.model_dump(include={*SlotShape._fields})
    for place, letter in enumerate(pattern):
        if letter == "U":
            planned.append(PlannedSlot(None, True))
            continue
        ahead = pattern[place + 1 :] + pattern
        is_own_occasion = "U" not in pattern and place == len(pattern) - 1
        occasions = len(ahead) - len(ahead.lstrip("U")) + is_own_occasion
        own: dict[str, Any] = {
            "symbols": next(specials) if letter == "S" else carrier.symbols,
            "soundings": occasions * carrier.soundings,
        }
        planned.append(PlannedSlot(SlotShape(**common | own), is_own_occasion))
    return planned
