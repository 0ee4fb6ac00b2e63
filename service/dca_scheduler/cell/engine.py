"""One cell: its settings and its UEs, as `decision` takes them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dca_scheduler.cell.deadlines import USUAL_ROUND_TRIP_S
from dca_scheduler.cell.decision import update_beliefs
from dca_scheduler.cell.olla import beam_offset_db, margin_db, report_offset_db
from dca_scheduler.cell.room import grids_of
from dca_scheduler.cell.roster import Roster
from dca_scheduler.cell.settings import CellSettings, UeSettings
from dca_scheduler.request.settings import weighing_of
from dca_scheduler.slots.candidates import CANDIDATES
from dca_scheduler.slots.plugins import SlotPolicyPlugin
from dca_scheduler.slots.policies import BY_REPORT, IN_TURN, SlotRule, find_slot_rule
from dca_scheduler.slots.reasons import REASONS
from dca_scheduler.slots.selection import SELECTION


class UeStatus(NamedTuple):
    id: int
    reason: str
    weight: float
    served_bps: float
    snr_db: float
    link_offset_db: float
    freshness: float
    reason_slots: dict[str, int]


class CellEngine:
    def __init__(self, settings: CellSettings, plugin: SlotPolicyPlugin | None = None) -> None:
        self._own_rule = None if plugin is None else SlotRule("", plugin=plugin)
        self.roster = Roster(settings)
        self._cell = self.roster.memory.cell[0]
        self.scratch = np.empty(1, CANDIDATES), np.empty(1, SELECTION)
        self._cell["round_trip_slots"] = USUAL_ROUND_TRIP_S / settings.slot_s
        self._adopt(settings)

    def _adopt(self, settings: CellSettings) -> None:
        self.settings, cell, policy = settings, self._cell, settings.policy
        rule = self._own_rule or find_slot_rule(policy.name)
        self.plugin, cell["by_plugin"] = rule.plugin, rule.plugin is not None
        self.roster.memory.ues["priority"] = 1
        self.grids = grids_of(settings, rule.grouping in (BY_REPORT, IN_TURN))
        by_served_rate = rule.weighs_by_served_rate or rule.prefers_served_rate
        weighing = weighing_of(policy, rule.theta, by_served_rate or rule.needs_channel, True)
        for name in ("slot_s", "prbs", "subband_prbs", "target_bler"):
            cell[name] = getattr(settings, name)
        cell["margin_db"] = margin_db(settings.target_bler)
        cell["max_transmissions"] = settings.max_transmissions
        cell["feedback_timeout_slots"] = settings.feedback_timeout_slots
        cell["grouping"], cell["correlation_limit"] = rule.grouping, policy.correlation_limit
        cell["theta"], cell["by_served_rate"] = weighing.theta, weighing.by_served_rate
        cell["delay_target_slots"] = weighing.delay_target
        cell["favours_transfers"] = rule.favours_transfers
        self.roster.set_slices(settings.slices)

    def change(
        self, settings: CellSettings, released: Iterable[int], ues: Iterable[UeSettings]
    ) -> None:
        """The roster must have made room."""
        if settings is not self.settings:
            self._adopt(settings)
        for ue_id in released:
            self.roster.release(ue_id)
        for ue in ues:
            self.roster.configure(ue)

    def statuses(self) -> list[UeStatus]:
        """Return what is believed of each UE after the last step, by rising id."""
        update_beliefs(self.roster.arrays)
        return [self._status(row) for _, row in sorted(self.roster.rows.items())]

    def _status(self, row: int) -> UeStatus:
        memory = self.roster.memory
        state, belief = memory.ues[row], memory.beliefs[row]
        (own_updates, report_updates), counts = state["olla_updates"], state["reason_slots"]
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
            reason_slots={REASONS[n]: int(each) for n, each in enumerate(counts) if each},
        )
