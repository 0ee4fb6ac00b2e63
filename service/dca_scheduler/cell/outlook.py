"""Rough rates for every UE, which cost no look at its channel."""

import math

from dca_scheduler.cell import olla
from dca_scheduler.cell.aging import correlation_after
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import inner_loop
from dca_scheduler.nr.mcs import EFFICIENCIES
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.beliefs import REST
from dca_scheduler.slots.link_adaptation import efficiency_at

# A usual group's layers, and the shares of the unknown part that spoil the beam and that leak.
_USUAL_LAYERS, _BEAM_LOSS, _LEAKAGE = 6, 0.6, 0.5
_USUAL_RES_PER_PRB = 120
_PACKET_SHARE = 0.35  # of what a UE alone would get in a slot
_TRANSMISSIONS_BEFORE_PROBING = 16  # of TBs that were all abandoned


@inner_loop
def linear(db: float) -> float:
    return math.exp(db * NEPERS_PER_DB)


@inner_loop
def layer_efficiency(memory: Memory, ue: int, sinr: float) -> float:
    state = memory.ues[ue]
    return float(min(efficiency_at(sinr), EFFICIENCIES[state["mcs_table"], state["max_mcs"]]))


@inner_loop
def on_report(memory: Memory, ue: int, most_layers: int) -> tuple[int, float]:
    """Return the rank and the SINR of SU-MIMO as the UE has reported it, with the OLLA offset."""
    state = memory.ues[ue]
    rank = min(state["reported_rank"], state["max_layers"], most_layers)
    sinr = state["reported_sinr"] * state["reported_rank"] / rank
    return rank, sinr * state["report_offset"]


@inner_loop
def reported_efficiency(memory: Memory, ue: int, most_layers: int) -> float:
    rank, sinr = on_report(memory, ue, most_layers)
    return rank * layer_efficiency(memory, ue, sinr)


@inner_loop
def best_freshness(memory: Memory, ue: int) -> float:
    """Return the share of the channel's power that a sounding explains while it is new."""
    track, powers = memory.tracks[ue], memory.beliefs[ue]["powers"]
    beams, antennas = memory.eigenbeams[ue].shape
    explained = 0.0
    for beam in range(REST + 1):
        power = powers[beam] * track["flatness"]
        count = antennas - beams if beam == REST else beam < beams
        explained += count * power * power / (power + track["noise"] + 1e-9)
    return float(explained / antennas)


@inner_loop
def paired_efficiency(memory: Memory, ue: int, best: float, age_slots: float) -> float:
    """Return a layer's bits per RE in a usual group. `best` is the UE's `best_freshness`."""
    belief = memory.beliefs[ue]
    unknown = 1 - best * correlation_after(memory.tracks[ue]["aging_rate"] * age_slots) ** 2
    beam = belief["antennas"] * belief["powers"][0] * (1 - _BEAM_LOSS * unknown)
    sinr = belief["snr"] * beam / _USUAL_LAYERS / (1 + _LEAKAGE * belief["snr"] * unknown)
    return layer_efficiency(memory, ue, sinr)


@inner_loop
def update_rates(memory: Memory) -> None:
    """Once in a slot, after its news."""
    for ue in range(len(memory.ues)):
        state = memory.ues[ue]
        state["report_offset"] = linear(olla.report_offset_db(memory, ue))
        efficiency = max(reported_efficiency(memory, ue, memory.eigenbeams.shape[1]), 0.1)
        state["lone_rate"] = _USUAL_RES_PER_PRB * max(state["end_prb"], 1) * efficiency


@inner_loop
def lone_rate(memory: Memory, ue: int) -> float:
    return float(memory.ues[ue]["lone_rate"])


@inner_loop
def largest_packet_bits(memory: Memory, ue: int) -> float:
    """Up to so much is a packet, and more is bulk."""
    return _PACKET_SHARE * lone_rate(memory, ue)


@inner_loop
def is_unreachable(memory: Memory, ue: int) -> bool:
    transmissions = memory.ues[ue]["abandoned_in_a_row"] * memory.cell[0]["max_transmissions"]
    return bool(transmissions >= _TRANSMISSIONS_BEFORE_PROBING)
