"""Which UEs are in the cell, and their rows of its memory."""

import mmap
from collections.abc import Callable
from typing import Any

import numpy as np

from dca_scheduler.cell.aging import RATE_PER_DOPPLER_HZ, USUAL_RATE_PER_S, expect_rate
from dca_scheduler.cell.covariance import start_isotropic
from dca_scheduler.cell.flow_rates import FIRST_BURST_S
from dca_scheduler.cell.served_rate import LEAST_RATE
from dca_scheduler.cell.settings import CellSettings, SliceSettings, UeSettings
from dca_scheduler.cell.tables import (
    BLOCK,
    CELL,
    FLOW,
    NEVER,
    NO_SLICE,
    SLICE,
    TRACK,
    UE,
    Arrays,
    Memory,
)
from dca_scheduler.kernels.jit import Table, entry_kernel
from dca_scheduler.nr.dmrs import MOST_RANK
from dca_scheduler.request import limits
from dca_scheduler.request.errors import NoRoomError
from dca_scheduler.request.settings import LIGHT_SPEED_M_PER_S
from dca_scheduler.slots.beliefs import BELIEF, EIGENBEAMS

_GROWTH = 1.25


def _row_forms(settings: CellSettings) -> list[np.dtype[Any]]:
    """Return one UE's part of each array of `Memory` that has an axis of UEs."""
    antennas = settings.antennas
    band = (settings.subbands * MOST_RANK, antennas)
    vectors = (
        (min(EIGENBEAMS, antennas), antennas),
        (2, *band),
        band,
        (2, antennas, antennas),
        (settings.subbands, MOST_RANK, antennas),
    )
    tables = np.dtype((FLOW, (limits.FLOWS,))), np.dtype((BLOCK, (settings.harq_processes,)))
    return [UE, *tables, TRACK, BELIEF, *(np.dtype((np.complex64, shape)) for shape in vectors)]


def _empty_rows(form: np.dtype[Any], rows: int) -> Table:
    """Pages of their own are aligned for SIMD, and go back to the system when the cell ends."""
    pages = mmap.mmap(-1, max(rows * form.itemsize, 1), access=mmap.ACCESS_COPY)
    return np.ndarray((rows, *form.shape), form.base, pages)


def bytes_per_ue(settings: CellSettings) -> int:
    return sum(form.itemsize for form in _row_forms(settings))


def most_ues(settings: CellSettings) -> int:
    return min(limits.CELL_UES, limits.CELL_BYTES // bytes_per_ue(settings))


@entry_kernel(releases_gil=False)
def _start_tracking(arrays: Arrays, ue: int, is_new: bool, rate_per_s: float) -> None:
    memory = Memory(*arrays)
    expect_rate(memory.tracks[ue], rate_per_s, memory.cell[0]["slot_s"])
    if is_new:
        start_isotropic(memory, ue)


class Roster:
    def __init__(self, settings: CellSettings) -> None:
        self.rows: dict[int, int] = {}  # by the UE's id
        self.ues: dict[int, UeSettings] = {}
        self._settings, self._cell = settings, np.zeros(1, CELL)
        self._slices = np.zeros(0, SLICE)
        self._stores = [_empty_rows(form, 0) for form in _row_forms(settings)]
        self._cut_to_size()

    def _cut_to_size(self) -> None:
        self.arrays: Arrays = (
            self._cell,
            self._slices,
            *(store[: len(self.rows)] for store in self._stores),
        )
        self.memory = Memory(*self.arrays)

    def make_room(self, ues: int, claim: Callable[[int], None]) -> None:
        """`claim` is told the bytes that it will then hold. If that raises, nothing changes."""
        if ues <= (held := len(self._stores[0])):
            return
        rows = min(max(ues, int(_GROWTH * held)), most_ues(self._settings))
        try:
            larger = [_empty_rows(form, rows) for form in _row_forms(self._settings)]
        except OSError as error:
            raise NoRoomError(
                f"the system has no memory for {rows} UEs: {error.strerror}"
            ) from None
        claim(rows * bytes_per_ue(self._settings))  # no page has been touched yet
        for place, new in enumerate(larger):  # one by one, so that only one is held twice
            new[:held], self._stores[place] = self._stores[place], new
            self._cut_to_size()

    def set_slices(self, slices: tuple[SliceSettings, ...]) -> None:
        """A slice that stays keeps its accounts."""
        old = {int(account["id"]): account for account in self._slices}
        self._slices = np.zeros(len(slices), SLICE)
        for place, each in enumerate(slices):
            self._slices[place] = old.get(each.id, 0)
            for name in ("id", "min_share", "max_share"):
                self._slices[place][name] = getattr(each, name)
        self._cut_to_size()
        for ue in self.ues.values():
            self.memory.ues[self.rows[ue.id]]["slice"] = self._slice_place(ue)

    def _slice_place(self, ue: UeSettings) -> int:
        ids: list[int] = self._slices["id"].tolist()
        return ids.index(ue.slice) if ue.slice in ids else NO_SLICE

    def release(self, ue_id: int) -> None:
        """The last UE moves into its row."""
        row, last = self.rows.pop(ue_id), len(self.rows)
        del self.ues[ue_id]
        if row != last:
            for store in self._stores:
                store[row] = store[last]
            self.rows[int(self.memory.ues[row]["id"])] = row
        self._cut_to_size()

    def configure(self, ue: UeSettings) -> None:
        before = self.ues.get(ue.id)
        row = self._add_row(ue.id) if before is None else self.rows[ue.id]
        self.ues[ue.id] = ue
        state = self.memory.ues[row]
        state["max_layers"] = min(ue.max_layers, self._settings.antennas)
        state["srs_ports"] = ue.srs_ports
        state["mcs_table"], state["max_mcs"] = ue.mcs_table, ue.max_mcs
        prbs, step = self._settings.prbs, self._settings.subband_prbs
        state["end_prb"] = prbs if ue.max_prbs >= prbs else ue.max_prbs // step * step
        state["slice"] = self._slice_place(ue)
        self._set_flows(row, ue)
        is_new = before is None or before.antennas != ue.antennas
        if is_new:
            self._forget_reports(row, ue)
        has_other_srs = is_new or not before or before.sounded_antennas != ue.sounded_antennas
        if has_other_srs:
            self._forget_soundings(row, ue)
        if has_other_srs or (before and before.speed_kmh != ue.speed_kmh):
            _start_tracking(self.arrays, row, is_new, self._aging_rate_per_s(ue.speed_kmh))

    def _aging_rate_per_s(self, speed_kmh: float | None) -> float:
        if speed_kmh is None:
            return USUAL_RATE_PER_S
        doppler_hz = speed_kmh / 3.6 * self._settings.carrier_hz / LIGHT_SPEED_M_PER_S
        return min(RATE_PER_DOPPLER_HZ * doppler_hz, 1e9)

    def _add_row(self, ue_id: int) -> int:
        row = len(self.rows)
        for store in self._stores:
            store[row] = 0
        self.rows[ue_id] = row
        self._cut_to_size()
        state, blocks = self.memory.ues[row], self.memory.blocks[row]
        state["id"], state["served_rate"], state["priority"] = ue_id, LEAST_RATE, 1
        state["unavailable_slot"] = state["bulk_slot"] = state["granted_slot"] = NEVER
        blocks["first_slot"] = blocks["last_slot"] = NEVER
        self.memory.beliefs[row]["snr"] = 1.0  # until the UE reports
        return row

    def _forget_reports(self, row: int, ue: UeSettings) -> None:
        state, belief = self.memory.ues[row], self.memory.beliefs[row]
        belief["antennas"], self.memory.tracks[row]["beam_reports"] = ue.antennas, 0
        state["csi_slot"], state["has_cqi"], state["reported_subbands"] = NEVER, 0, 0
        state["reported_rank"], state["reported_sinr"] = 1, belief["snr"] * ue.antennas

    def _forget_soundings(self, row: int, ue: UeSettings) -> None:
        memory, beam_reports = self.memory, int(self.memory.tracks[row]["beam_reports"])
        memory.tracks[row] = memory.estimates[row] = 0
        track = memory.tracks[row]
        track["srs_slot"] = track["asked_slot"] = track["unheard_since"] = NEVER
        track["beam_reports"] = beam_reports
        memory.beliefs[row]["sounded_antennas"] = ue.sounded_antennas

    def _set_flows(self, row: int, ue: UeSettings) -> None:
        """A flow that stays keeps its buffer, and its part of the TBs in flight."""
        state, flows = self.memory.ues[row], self.memory.flows[row]
        payloads = self.memory.blocks[row]["payload_bits"]
        old_flows, old_payloads = flows.copy(), payloads.copy()
        places = {int(flows[place]["id"]): place for place in range(state["flows"])}
        flows[:], payloads[:] = 0, 0
        for place, flow in enumerate(ue.flows):
            if (old := places.get(flow.id)) is not None:
                flows[place], payloads[:, place] = old_flows[old], old_payloads[:, old]
            own, slot_s = flows[place], self._settings.slot_s
            own["id"], own["weight"] = flow.id, flow.weight
            own["budget_slots"] = flow.delay_budget_ms / 1e3 / slot_s
            own["guaranteed_rate"] = flow.guaranteed_bps * slot_s
            own["deficit_slots"] *= flow.guaranteed_bps > 0
            if own["max_rate"] != flow.max_bps * slot_s:
                own["max_rate"] = flow.max_bps * slot_s
                own["allowance_bits"] = own["max_rate"] * FIRST_BURST_S / slot_s
        state["flows"], state["queue_bits"] = len(ue.flows), flows["bits"].sum()
