"""What a sounding of each UE is worth.

It is the Whittle index of the estimate's age: the share of its rate that the UE would have gained
over that time, had it been sounded then. That is most for a slow UE with a good uplink and data to
come, and little for one whose covariance is known and whose channel will not last.
"""

import numpy as np

from dca_scheduler.cell.outlook import best_freshness, paired_efficiency
from dca_scheduler.cell.tables import NEVER, SOUNDINGS, Memory
from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.slots.sounding import most_valuable

# Tuning choices.
_USUAL_DELAY_S = 0.004  # from a sounding to its use
_FOR_COVARIANCE = 0.01  # of the rate: what any sounding is worth, however soon it is stale
_SOUNDINGS_TO_LEARN = 3  # until then, nothing is known of its worth
_LIGHT_S, _LIGHT_SHARE = 0.02, 0.1  # a UE with no bulk data for so long counts so much, at most
_PATIENCE_S, _LONGEST_PAUSE_S = 0.01, 0.2  # for a UE whose SRS does not come
_OLDEST_S, _POINTS = 1.0, 3


@inner_loop
def _gain_share(memory: Memory, ue: int, age_slots: float) -> float:
    best, delay = best_freshness(memory, ue), _USUAL_DELAY_S / memory.cell[0]["slot_s"]
    mean = 0.0
    for point in range(_POINTS):
        mean += paired_efficiency(memory, ue, best, delay + age_slots * point / _POINTS) / _POINTS
    stale = paired_efficiency(memory, ue, best, delay + age_slots)
    return max(mean - stale, 0.0) / max(mean, 1e-9)


@inner_loop
def _is_light(memory: Memory, ue: int) -> bool:
    cell = memory.cell[0]
    return bool((cell["slot"] - memory.ues[ue]["bulk_slot"]) * cell["slot_s"] > _LIGHT_S)


@inner_loop
def _light_share(memory: Memory) -> float:
    """However many they are, idle UEs and those with packets alone count as one download."""
    count = 0
    for ue in range(len(memory.ues)):
        count += _is_light(memory, ue)
    return min(_LIGHT_SHARE, 1 / max(count, 1))


@inner_loop
def _value(memory: Memory, ue: int, light_share: float) -> float:
    """Negative: the UE is not to be asked."""
    cell, state, track = memory.cell[0], memory.ues[ue], memory.tracks[ue]
    slot, slot_s = cell["slot"], cell["slot_s"]
    age_s = min((slot - max(track["asked_slot"], track["srs_slot"])) * slot_s, _OLDEST_S)
    silence_s = 0.0 if track["unheard_since"] == NEVER else (slot - track["unheard_since"]) * slot_s
    if silence_s > _PATIENCE_S and age_s < min(silence_s / 2, _LONGEST_PAUSE_S):
        return -1.0
    share = 1.0
    if track["soundings"] >= _SOUNDINGS_TO_LEARN:
        share = _FOR_COVARIANCE + _gain_share(memory, ue, age_s / slot_s)
    need = light_share if _is_light(memory, ue) else 1.0
    return float(age_s * share * need / max(state["srs_ports"], 1))


@kernel
def ues_to_sound(memory: Memory, free_ports: int) -> Ints:
    count, slot = len(memory.ues) if free_ports else 0, memory.cell[0]["slot"]
    values, ports = np.empty(count), np.empty(count, np.int64)
    light_share = _light_share(memory) if count else 0.0
    for ue in range(count):
        state, values[ue] = memory.ues[ue], _value(memory, ue, light_share)
        ports[ue] = state["srs_ports"] * (values[ue] >= 0 and state["unavailable_slot"] != slot)
    chosen = most_valuable(values, ports, free_ports, slot)
    for place in range(len(chosen)):
        track = memory.tracks[chosen[place]]
        track["asked_slot"] = slot
        if track["unheard_since"] == NEVER:
            track["unheard_since"] = slot
        chosen[place] = memory.ues[chosen[place]]["id"]
    memory.cell[0]["tally"][SOUNDINGS] = len(chosen)
    return chosen
