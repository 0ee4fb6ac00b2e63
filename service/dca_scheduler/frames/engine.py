"""One decision: reports → weights → set → frame."""

import math

import numpy as np

from dca_scheduler.frames.aging import aged_frame
from dca_scheduler.frames.assembly import SERVED, make_frame, rates_on_channel
from dca_scheduler.frames.holding import Previous, held_members
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.frames.policies.rule import Problem
from dca_scheduler.frames.policies.table import DEFAULT_POLICY, find_rule
from dca_scheduler.kernels.jit import Ints, Table
from dca_scheduler.radio.channel import Channel, ChannelReader, given_channel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import AGE, NO_FAULT, has_column, report_error
from dca_scheduler.request.errors import refusal
from dca_scheduler.request.settings import listed_name, required_columns, settings_of, weighing_of
from dca_scheduler.request.types import Cell, Policy
from dca_scheduler.request.user_state import users_of

_NOBODY, _NO_ROWS, _EMPTY = np.empty(0, SERVED), np.empty(0, np.int64), np.empty(0)
# Up to these a decision takes about a millisecond at most.
_QUICK_SEARCH_USERS, _QUICK_ESTIMATES = 10, 4096  # the second counts entries of the matrix
_QUICK_USERS, _QUICK_USERS_TIMES_SIZE = 1024, 32_768


class Engine:
    """A cell and a policy with their defaults applied. It never changes, so it can be shared."""

    def __init__(self, cell: Cell, policy: Policy, default_policy: str = DEFAULT_POLICY) -> None:
        self.rule = rule = find_rule(policy.name or default_policy)
        self._cell, self._policy, self.antennas = cell, policy, cell.antennas
        weighing = weighing_of(policy, rule.theta, rule.weighs_by_served_rate, rule.fits_frames)
        self._settings = settings_of(cell, weighing)
        self._idle_length = int(self._settings[0]["min_length"])
        self._further_frames = int(policy.hold_frames or rule.hold_frames) - 1
        needs_served_rate = weighing.by_served_rate or (rule.needs_served_rate and rule.is_plugin)
        self.required_columns = required_columns(policy, rule.name, needs_served_rate)
        size = int(self._settings[0]["max_users"])
        quick = max(_QUICK_USERS_TIMES_SIZE // size, math.isqrt(_QUICK_USERS_TIMES_SIZE))
        quick = _QUICK_SEARCH_USERS if rule.needs_channel else min(quick, _QUICK_USERS)
        self._most_quick_aged_users = max(_QUICK_SEARCH_USERS, _QUICK_ESTIMATES // cell.antennas)
        self.most_quick_users = -1 if rule.is_plugin else quick

    def decide(
        self,
        reports: Table,
        read_channel: ChannelReader,
        previous: Previous | None,
        frame: int,
        deadline_ns: int,
    ) -> Outcome:
        rule = self.rule
        # A plug-in sees its weights as they are, and the frame's number too.
        turn = 0 if rule.is_plugin else int(frame) // (self._further_frames + 1) % 2**62
        users, backlogged, fault, faulty_user = users_of(self._settings, reports, turn)
        if fault != NO_FAULT:
            raise report_error(reports, fault, faulty_user)
        if previous is not None and (size := len(previous.user_ids)) > limits.USERS:
            raise refusal("previous.user_ids", f"{size} entries long", f"at most {limits.USERS}")
        problem = Problem(
            self._cell, self._policy, self._settings, reports, users, previous, frame, deadline_ns
        )
        is_aged = rule.uses_estimates and has_column(reports, AGE)
        if is_aged or (rule.needs_channel and len(users)):
            problem.channel = self._channel(problem, read_channel, backlogged)
        if not backlogged:
            length, optimal = self._idle_length, rule.proves_optimality
            return Outcome(rule.name, users, _NOBODY, length, 0, 0, False, optimal, False)
        if (
            previous is not None
            and previous.hold_remaining > 0
            and listed_name(previous.policy) == rule.name
            and (members := held_members(previous, users)) is not None
        ):
            outcome = (
                self._aged_frame(problem, members) if is_aged else self._frame(problem, members)
            )
            if outcome.frame_length:
                outcome.held, outcome.hold_remaining = True, previous.hold_remaining - 1
                return outcome
        if is_aged:
            return self._aged_frame(problem, _NO_ROWS)
        return self._frame(problem, *rule.select(problem))

    def is_slow(self, reports: Table) -> bool:
        """Whether ages make a request slow that `most_quick_users` lets through."""
        return (
            reports.shape[1] > self._most_quick_aged_users
            and self.rule.uses_estimates
            and has_column(reports, AGE)
        )

    def _channel(self, problem: Problem, read_channel: ChannelReader, backlogged: int) -> Channel:
        rule = self.rule
        if rule.needs_channel and backlogged > limits.USERS_WITH_CHANNEL:
            allowed = (
                f"at most {limits.USERS_WITH_CHANNEL} for {rule.name}, which needs the channel"
            )
            raise refusal("the number of users with data", backlogged, allowed)
        needed_by = rule.name if rule.needs_channel else None
        return given_channel(read_channel, problem.users, problem.reports, self.antennas, needed_by)

    def _aged_frame(self, problem: Problem, held: Ints) -> Outcome:
        served, length, pilots, exhausted = aged_frame(problem, held)
        name, further = self.rule.name, self._further_frames
        return Outcome(
            name, problem.users, served, length, pilots, further, False, False, exhausted
        )

    def _frame(
        self, problem: Problem, members: Ints, optimal: bool = False, exhausted: bool = False
    ) -> Outcome:
        """A length of 0 says that the set cannot be sent."""
        settings, users, channel = self._settings, problem.users, problem.channel
        rates = _EMPTY if channel is None else rates_on_channel(settings, channel, members)
        served, length, pilots = make_frame(settings, users, members, rates)
        name, further = self.rule.name, self._further_frames
        return Outcome(name, users, served, length, pilots, further, False, optimal, exhausted)
