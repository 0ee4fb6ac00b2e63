"""A stateless `Slot` request, put to the slot engine.

Its UEs have one antenna, one subband and no covariance, and the host does the precoding.
"""

from dataclasses import dataclass, fields

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Ints, Table, entry_kernel
from dca_scheduler.nr.dmrs import MOST_PORTS
from dca_scheduler.radio.channel import Channel, ChannelReader, given_channel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import NO_FAULT, SERVED_RATE, has_column, report_error
from dca_scheduler.request.errors import refusal
from dca_scheduler.request.settings import required_columns, weighing_of
from dca_scheduler.request.types import Cell, Grants, Policy, Slot, SlotDecision
from dca_scheduler.slots.candidates import CANDIDATES
from dca_scheduler.slots.grid import Resources, grid_of, latest_first_symbol
from dca_scheduler.slots.policies import BY_REPORT, find_slot_rule
from dca_scheduler.slots.reasons import REASONS
from dca_scheduler.slots.selection import SELECTION
from dca_scheduler.slots.stateless.grants import grants_for
from dca_scheduler.slots.stateless.reasons import reasons_for
from dca_scheduler.slots.stateless.ues import Request, settings_of, ues_of, ues_to_sound

# Up to these a decision takes about a millisecond at most.
_QUICK_ESTIMATES, _QUICK_USERS_TIMES_GRANTS = 4096, 2048


@dataclass(slots=True)
class SlotOutcome:
    """A decision as the engine leaves it, before it becomes a `SlotDecision` or a message."""

    policy: str
    users: Table  # of `user_state.USER`
    grants: Table  # of `grants.STATELESS_GRANT`
    sound_user_ids: Ints
    reasons: Ints  # empty unless they were asked for

    def reason_names(self) -> tuple[str, ...]:
        return tuple(REASONS[reason] for reason in self.reasons.tolist())

    def decision(self) -> SlotDecision:
        columns = {each.name: tuple(self.grants[each.name].tolist()) for each in fields(Grants)}
        columns["retransmission"] = tuple(map(bool, columns["retransmission"]))
        sounded = tuple(self.sound_user_ids.tolist())
        return SlotDecision(
            grants=Grants(**columns),
            sound_user_ids=sounded,
            policy=self.policy,
            reasons=self.reason_names(),
        )


def _resources(cell: Cell, slot: Slot, is_single_user: bool) -> Resources:
    first_symbol = slot.first_symbol
    return Resources(
        antennas=cell.antennas,
        prbs=slot.prbs,
        subband_prbs=slot.prb_step,
        symbols=slot.symbols,
        first_symbol=latest_first_symbol(slot.symbols) if first_symbol is None else first_symbol,
        max_layers=1 if is_single_user else cell.max_users or MOST_PORTS,
        max_ues=MOST_PORTS,
        max_grants=slot.max_grants,
        dmrs_type=slot.dmrs_type,
        dmrs_max_length=2,
        dmrs_additional_position=slot.dmrs_positions - 1,
        data_beside_dmrs=slot.data_beside_dmrs,
    )


class SlotEngine:
    """A cell, a slot and a policy with their defaults applied. It never changes."""

    def __init__(self, cell: Cell, slot: Slot, policy: Policy, default_policy: str) -> None:
        self.rule = rule = find_slot_rule(policy.name or default_policy)
        if rule.plugin is not None:
            raise refusal("policy.name", repr(rule.name), "no plug-in: those need a cell stream")
        self.antennas = cell.antennas
        self._grid = grid_of(_resources(cell, slot, rule.grouping == BY_REPORT))
        self.slot_s = 1e-3 / 2**slot.numerology
        self.offered_prbs = int(slot.prbs) if self._grid[0]["max_layers"] else 0
        plain, with_rates = (
            weighing_of(policy, rule.theta, rule.weighs_by_served_rate or preferred, True)
            for preferred in (False, rule.prefers_served_rate)
        )
        self._settings = [
            settings_of(cell, slot, each, rule.grouping, policy.correlation_limit)
            for each in (plain, with_rates)
        ]
        self.required_columns = required_columns(policy, rule.name, plain.by_served_rate)
        self.most_quick_users = limits.USERS  # reading so many is quick; `is_slow` says the rest
        self._max_grants = int(slot.max_grants)

    def is_slow(self, reports: Table) -> bool:
        count: int = reports.shape[1]
        grants = min(count, self._max_grants)
        return (
            count * self.antennas > _QUICK_ESTIMATES or count * grants > _QUICK_USERS_TIMES_GRANTS
        )

    def decide(
        self, reports: Table, read_channel: ChannelReader, frame: int, explain: bool
    ) -> SlotOutcome:
        rule, turn = self.rule, int(frame) % 2**62
        settings = self._settings[has_column(reports, SERVED_RATE)]
        users, coherence_slots, fault, faulty_user = ues_of(settings, reports, turn)
        if fault != NO_FAULT:
            raise report_error(reports, fault, faulty_user)
        needed_by = rule.name if rule.needs_channel and len(users) else None
        channel = given_channel(read_channel, users, reports, self.antennas, needed_by)
        request = users, coherence_slots, reports, *channel
        scratch = np.empty(1, CANDIDATES), np.empty(1, SELECTION)
        decided = _decide(self._grid, settings, *request, turn, *scratch, bool(explain))
        return SlotOutcome(rule.name, users, *decided)


@entry_kernel(releases_gil=True)
def _decide(
    grid: Table,
    settings: Table,
    users: Table,
    coherence_slots: Floats,
    reports: Table,
    directions: Complexes,
    gains: Floats,
    slot: int,
    candidates: Table,
    selection: Table,
    explain: bool,
) -> tuple[Table, Ints, Ints]:
    # Made here, since Numba takes a named tuple in slowly.
    request = Request(users, coherence_slots, reports, Channel(directions, gains), slot)
    grants = grants_for(grid[0], settings[0], request, candidates[0], selection[0])
    reasons = np.empty(0, np.int64)
    if explain:
        reasons = reasons_for(grid[0], settings[0], request, candidates[0], grants)
    return grants, ues_to_sound(settings[0], request), reasons
