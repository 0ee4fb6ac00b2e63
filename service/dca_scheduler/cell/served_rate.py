"""The mean rate at which each UE has been served, for proportional fairness."""

import math

from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import inner_loop

_WINDOW_S = 0.1
LEAST_RATE = 1e-3  # in bits per slot


@inner_loop
def credit(memory: Memory, ue: int, bits: float) -> None:
    """Bits count when granted, so that a UE that hears nothing does not look starved."""
    state = memory.ues[ue]
    added = bits * memory.cell[0]["slot_s"] / _WINDOW_S
    state["served_rate"] = max(state["served_rate"] + added, LEAST_RATE)


@inner_loop
def let_time_pass(memory: Memory, slots: int) -> None:
    kept = math.exp(-slots * memory.cell[0]["slot_s"] / _WINDOW_S)
    for state in memory.ues:
        state["served_rate"] = max(kept * state["served_rate"], LEAST_RATE)
