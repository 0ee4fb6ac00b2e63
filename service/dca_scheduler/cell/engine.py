"""One cell: it takes in each checked report, and decides that report's slot."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dca_scheduler.cell.buffers import hear_buffers
from dca_scheduler.cell.csi import hear_csi
from dca_scheduler.cell.deadlines import USUAL_ROUND_TRIP_S
from dca_scheduler.cell.decision import decide, update_beliefs
from dca_scheduler.cell.harq import hear_feedback
from dca_scheduler.cell.olla import beam_offset_db, report_offset_db
from dca_scheduler.cell.report import Downlink, Report
from dca_scheduler.cell.roster import Roster
from dca_scheduler.cell.settings import CellSettings
from dca_scheduler.cell.srs import hear_srs
from dca_scheduler.cell.standing import REASONS
from dca_scheduler.kernels.jit import Ints, Table, Vectors
from dca_scheduler.request.settings import weighing_of
from dca_scheduler.slots.candidates import CANDIDATES
from dca_scheduler.slots.grid import Resources, grid_of
from dca_scheduler.slots.policies import BY_REPORT, IN_TURN, SLOT_RULES
from dca_scheduler.slots.selection import SELECTION

_NO_DOWNLINK = Downlink(0, 0, 0, (), [])


@dataclass(slots=True)
class CellOutcome:
    """A slot's schedule as the engine leaves it."""

    grants: Table  # of `grants.PDSCH`
    precoders: Vectors
    sounded_ids: Ints
    abandoned: Ints  # rows of `report.Feedback`
    has_downlink: bool
    offered_prbs: int
    unmet_bits: float  # of guarantees, given up since the last report


class UeStatus(NamedTuple):
    id: int
    reason: str
    weight: float
    served_bps: float
    snr_db: float
    link_offset_db: float
    freshness: float


@lru_cache(maxsize=1024)
def _free_runs(prbs: int, subband_prbs: int, reserved_prbs: tuple[int, ...]) -> Ints:
    """Return the first PRB and the length of each run of free subbands, the longest first."""
    taken = {prb // subband_prbs for prb in reserved_prbs}
    runs = []
    for is_taken, run in groupby(range(-(-prbs // subband_prbs)), taken.__contains__):
        subbands = [*run]
        first_prb, end_prb = subbands[0] * subband_prbs, (subbands[-1] + 1) * subband_prbs
        runs += [] if is_taken else [(first_prb, min(end_prb, prbs) - first_prb)]
    return np.array(sorted(runs, key=lambda run: -run[1]), np.int64).reshape(-1, 2)


class CellEngine:
    def __init__(self, settings: CellSettings) -> None:
        self.roster = Roster(settings)
        self._cell = self.roster.memory.cell[0]
        self._scratch = np.empty(1, CANDIDATES), np.empty(1, SELECTION)
        self._cell["round_trip_slots"] = USUAL_ROUND_TRIP_S / settings.slot_s
        self._adopt(settings)

    def _adopt(self, settings: CellSettings) -> None:
        self.settings, cell, policy = settings, self._cell, settings.policy
        self._grids: dict[tuple[int, ...], tuple[Table, bool]] = {}
        self._rule = rule = SLOT_RULES[policy.name]
        by_served_rate = rule.weighs_by_served_rate or rule.prefers_served_rate
        weighing = weighing_of(policy, rule.theta, by_served_rate or rule.needs_channel, True)
        for name in ("slot_s", "prbs", "subband_prbs", "target_bler"):
            cell[name] = getattr(settings, name)
        cell["max_transmissions"] = settings.max_transmissions
        cell["feedback_timeout_slots"] = settings.feedback_timeout_slots
        cell["grouping"], cell["correlation_limit"] = rule.grouping, policy.correlation_limit
        cell["theta"], cell["by_served_rate"] = weighing.theta, weighing.by_served_rate
        cell["delay_target_slots"] = weighing.delay_target
        cell["favours_transfers"] = rule.favours_transfers
        self.roster.set_slices(settings.slices)

    def step(self, report: Report) -> CellOutcome:
        passed_slots = report.slot - int(self._cell["slot"])
        self._cell["slot"] = report.slot
        if report.settings is not self.settings:
            self._adopt(report.settings)
        self._hear(report)
        downlink, settings = report.downlink or _NO_DOWNLINK, self.settings
        for ue_id in downlink.unavailable:
            self.roster.memory.ues[self.roster.rows[ue_id]]["unavailable_slot"] = report.slot
        grid, has_room = self._grid_for(downlink)
        runs = _free_runs(settings.prbs, settings.subband_prbs, downlink.reserved_prbs)
        found = decide(
            self.roster.arrays, passed_slots, grid, runs, report.srs_ports, *self._scratch
        )
        offered_prbs = (settings.prbs - len(downlink.reserved_prbs)) * has_room
        return CellOutcome(
            *found, report.downlink is not None, offered_prbs, float(self._cell["unmet_bits"])
        )

    def _hear(self, report: Report) -> None:
        roster = self.roster
        for ue_id in report.released:
            roster.release(ue_id)
        for ue in report.ues:
            roster.configure(ue)
        arrays, rows = roster.arrays, roster.rows
        if report.feedback:
            hear_feedback(
                arrays, np.array([(rows[each[0]], *each[1:]) for each in report.feedback])
            )
        if report.buffers:
            entries = np.array([(rows[each[0]], *each[1:]) for each in report.buffers], float)
            hear_buffers(arrays, entries, report.buffers_before_slot)
        for csi in report.csi:
            hear_csi(arrays, rows[csi.ue], *csi[1:])
        for srs in report.srs:
            hear_srs(arrays, rows[srs.ue], *srs[1:])

    def _grid_for(self, downlink: Downlink) -> tuple[Table, bool]:
        settings = self.settings
        key = downlink.symbols, downlink.first_symbol, downlink.max_grants
        if key not in self._grids:
            is_single_user = self._rule.grouping in (BY_REPORT, IN_TURN)
            resources = Resources(
                antennas=settings.antennas,
                prbs=settings.prbs,
                subband_prbs=settings.subband_prbs,
                symbols=downlink.symbols,
                first_symbol=downlink.first_symbol,
                max_layers=settings.max_layers,
                max_ues=1 if is_single_user else settings.max_ues,
                max_grants=downlink.max_grants,
                dmrs_type=settings.dmrs_type,
                dmrs_max_length=settings.dmrs_max_length,
                dmrs_additional_position=settings.dmrs_additional_position,
                x_overhead=settings.x_overhead,
            )
            grid = grid_of(resources)
            self._grids[key] = grid, bool(grid[0]["max_layers"])
        return self._grids[key]

    def statuses(self) -> list[UeStatus]:
        """Return what is believed of each UE after the last step, by rising id."""
        update_beliefs(self.roster.arrays)
        return [self._status(row) for _, row in sorted(self.roster.rows.items())]

    def _status(self, row: int) -> UeStatus:
        memory = self.roster.memory
        state, belief = memory.ues[row], memory.beliefs[row]
        own_updates, report_updates = state["olla_updates"]
        offset_db = report_offset_db(memory, row)
        if own_updates > report_updates:
            offset_db = beam_offset_db(memory, row, 2, False)
        return UeStatus(
            id=int(state["id"]),
            reason=REASONS[state["reason"]],
            weight=float(state["weight"]),
            served_bps=float(state["served_rate"] / self.settings.slot_s),
            snr_db=10 * math.log10(belief["snr"]),
            link_offset_db=offset_db,
            freshness=float(belief["freshness"]),
        )
