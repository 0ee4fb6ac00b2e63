"""One slot's decision: reports → weights → groups → grants, and whom to sound."""

from dataclasses import dataclass, fields

import numpy as np

from dca_scheduler.kernels.jit import Complexes, Floats, Ints, Table, entry_kernel
from dca_scheduler.radio.channel import Channel, ChannelReader, given_channel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import NO_FAULT, SERVED_RATE, has_column, report_error
from dca_scheduler.request.settings import (
    TICKS_PER_SLOT,
    required_columns,
    settings_of,
    weighing_of,
)
from dca_scheduler.request.types import Cell, Grants, Policy, Slot, SlotDecision
from dca_scheduler.request.user_state import users_of
from dca_scheduler.slots.allocation import allocate
from dca_scheduler.slots.candidates import CANDIDATES
from dca_scheduler.slots.grid import grid_in, grid_of
from dca_scheduler.slots.policies import find_slot_rule
from dca_scheduler.slots.sounding import users_to_sound

# Up to these a decision takes about a millisecond at most.
_QUICK_ESTIMATES, _QUICK_USERS_TIMES_GRANTS = 4096, 2048


@dataclass(slots=True)
class SlotOutcome:
    """A decision as the engine leaves it, before it becomes a `SlotDecision` or a message."""

    policy: str
    users: Table  # of `user_state.USER`
    grants: Table  # of `grants.GRANT`
    sound_user_ids: Ints

    def decision(self) -> SlotDecision:
        columns = {each.name: tuple(self.grants[each.name].tolist()) for each in fields(Grants)}
        columns["retransmission"] = tuple(map(bool, columns["retransmission"]))
        sounded = tuple(self.sound_user_ids.tolist())
        return SlotDecision(grants=Grants(**columns), sound_user_ids=sounded, policy=self.policy)


class SlotEngine:
    """A cell, a slot and a policy with their defaults applied. It never changes."""

    def __init__(self, cell: Cell, slot: Slot, policy: Policy, default_policy: str) -> None:
        self.rule = rule = find_slot_rule(policy.name or default_policy)
        self.antennas, self._grid = cell.antennas, grid_of(cell, slot)
        self._soundings, self._limit = int(slot.soundings), float(policy.correlation_limit)
        self.slot_s = 1e-3 / 2**slot.numerology
        self.offered_prbs = int(slot.prbs) if self._grid[0]["max_layers"] else 0
        elements = 12 * slot.prbs * max(1, slot.symbols - 1)  # what a late queue is credited with
        in_ticks = Cell(
            cell.antennas,
            snr_db=cell.snr_db,
            carrier_hz=cell.carrier_hz,
            mobility_speeds_kmh=cell.mobility_speeds_kmh,
            coherence_bandwidth_hz=TICKS_PER_SLOT / self.slot_s,
            min_frame_length=elements,
            single_user_frame_length=elements,
        )
        plain, with_rates = (
            weighing_of(policy, rule.theta, rule.weighs_by_served_rate or preferred, True)
            for preferred in (False, rule.prefers_served_rate)
        )
        self._settings = [settings_of(in_ticks, each, True) for each in (plain, with_rates)]
        self.required_columns = required_columns(policy, rule.name, plain.by_served_rate)
        self.most_quick_users = limits.USERS  # reading so many is quick; `is_slow` says the rest
        self._max_grants = int(slot.max_grants)

    def is_slow(self, reports: Table) -> bool:
        count: int = reports.shape[1]
        grants = min(count, self._max_grants)
        return (
            count * self.antennas > _QUICK_ESTIMATES or count * grants > _QUICK_USERS_TIMES_GRANTS
        )

    def decide(self, reports: Table, read_channel: ChannelReader, frame: int) -> SlotOutcome:
        rule, turn = self.rule, int(frame) % 2**62
        settings = self._settings[has_column(reports, SERVED_RATE)]
        users, _, fault, faulty_user = users_of(settings, reports, turn)
        if fault != NO_FAULT:
            raise report_error(reports, fault, faulty_user)
        needed_by = rule.name if rule.needs_channel and len(users) else None
        channel = given_channel(read_channel, users, reports, self.antennas, needed_by)
        choices = rule.grouping, self._limit, self._soundings, turn
        found = _decide(
            self._grid,
            users,
            reports,
            channel.directions,
            channel.gains,
            *choices,
            np.empty(1, CANDIDATES),
        )
        return SlotOutcome(rule.name, users, *found)


@entry_kernel(releases_gil=True)
def _decide(
    grid: Table,
    users: Table,
    reports: Table,
    directions: Complexes,
    gains: Floats,
    grouping: int,
    limit: float,
    soundings: int,
    frame: int,
    scratch: Table,
) -> tuple[Table, Ints]:
    channel = Channel(directions, gains)  # here, since Numba takes a named tuple in slowly
    grants = allocate(grid_in(grid), users, reports, channel, grouping, limit, frame, scratch[0])
    return grants, users_to_sound(users, reports, soundings, frame)
