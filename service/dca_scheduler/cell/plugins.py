"""Asking a `SlotPolicyPlugin` for the UEs' priorities."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dca_scheduler.cell.engine import CellEngine
from dca_scheduler.cell.tables import Memory
from dca_scheduler.request import limits
from dca_scheduler.request.errors import PolicyError
from dca_scheduler.slots.plugins import SlotView

_LEAST_PRIORITY = 1e-30  # beside the highest


def _view_of(memory: Memory, first_slot: int) -> SlotView:
    cell, ues, flows = memory.cell[0], memory.ues, memory.flows
    slot, slot_s = int(cell["slot"]), float(cell["slot_s"])
    is_waiting = (np.arange(limits.FLOWS) < ues["flows"][:, None]) & (flows["bits"] > 0)
    waited_slots = np.max(slot - flows["waiting_since"], axis=1, where=is_waiting, initial=0)
    return SlotView(
        slot=first_slot + slot,
        id=ues["id"].copy(),
        buffer_bits=ues["queue_bits"].copy(),
        waited_ms=1e3 * slot_s * waited_slots,
        since_grant_ms=1e3 * slot_s * (slot - ues["silent_since"]) * (ues["queue_bits"] > 0),
        served_bps=ues["served_rate"] / slot_s,
        achievable_bps=ues["lone_rate"] / slot_s,
        snr_db=10 * np.log10(memory.beliefs["snr"]),
    )


def set_priorities(engine: CellEngine, first_slot: int) -> None:
    memory, plugin = engine.roster.memory, engine.plugin
    if plugin is None or not len(memory.ues):
        return
    try:
        priorities = np.array(plugin.priorities(_view_of(memory, first_slot)), float)
    except (Exception, SystemExit) as error:
        raise PolicyError(f"the slot policy raised {type(error).__name__}") from error
    if priorities.shape != memory.ues.shape:
        raise PolicyError(
            f"the slot policy gave shape {priorities.shape} for {len(memory.ues)} UEs"
        )
    if (wrong := np.flatnonzero(~(np.isfinite(priorities) & (priorities >= 0)))).size:
        given = f"{priorities[wrong[0]]} to UE {memory.ues['id'][wrong[0]]}"
        raise PolicyError(f"the slot policy gave {given}; a priority is finite, and 0 or more")
    # An idle UE's priority may dwarf all the others.
    has_data = (memory.ues["queue_bits"] > 0) | (memory.ues["blocks"] > 0)
    top = priorities.max(where=has_data, initial=0) or 1
    shares = np.maximum(np.minimum(priorities, top) / top, _LEAST_PRIORITY)
    memory.ues["priority"] = shares * (priorities > 0)


@contextmanager
def undone_on_error(memory: Memory) -> Iterator[None]:
    """So that a failed report can be sent again. Its SRS and CSI stay, being still true."""
    tables = memory.cell, memory.slices, memory.ues, memory.flows, memory.blocks
    copies = [table.tobytes() for table in tables]
    try:
        yield
    except PolicyError:
        for table, copy in zip(tables, copies, strict=True):
            table[...] = np.frombuffer(copy, table.dtype).reshape(table.shape)
        raise
