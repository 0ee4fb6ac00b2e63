"""One decision, from checked reports: weights → set → frame."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.core import limits
from dca_scheduler.core.cell import radio_of, reporting_of
from dca_scheduler.core.channel import Channel, checked_channel
from dca_scheduler.core.errors import refusal
from dca_scheduler.core.framing import NO_CHANNEL, make_frame
from dca_scheduler.core.holding import Previous, held_members
from dca_scheduler.core.jit import Ints, Table
from dca_scheduler.core.model import Cell, Decision, Mode, Policy
from dca_scheduler.core.reports import check_reports
from dca_scheduler.core.users import USER, describe_users, weigh_by_served_rate, weigh_users
from dca_scheduler.policies.problem import Problem
from dca_scheduler.policies.rule import listed_name
from dca_scheduler.policies.table import DEFAULT_POLICY, find_rule

_QUICK_SEARCH_USERS = 10  # at most 1,024 sets
_QUICK_SWEEP_STEPS = 16_384


class Engine:
    """A cell and a policy with their defaults applied. It never changes, so it can be shared."""

    def __init__(self, cell: Cell, policy: Policy, default_policy: str = DEFAULT_POLICY) -> None:
        self.rule = find_rule(policy.name or default_policy)
        self.cell, self.policy = cell, policy
        self.radio = radio_of(cell)
        self.reporting = reporting_of(cell)
        self.required_columns = {"queue_bits": ""}
        if self.rule.needs_served_rate:
            self.required_columns["served_rate"] = f", since the policy is {self.rule.name}"
        if policy.delay_target is not None:
            self.required_columns["head_of_line_wait"] = ", since policy.delay_target is set"
        self._theta = float(self.rule.theta if policy.theta is None else policy.theta)
        self._delay_target = float(policy.delay_target or math.inf)
        shortest = min(self.radio.min_length, self.radio.single_user_length)
        self._credited_uses = shortest if self.rule.fits_frames else 0
        self._hold_frames = int(policy.hold_frames or self.rule.hold_frames)

    def users_of(self, reports: Table) -> Table:
        """Check the reports, and return the table that `decide` takes."""
        check_reports(reports)
        users = np.empty(reports.shape[1], USER)
        describe_users(self.reporting, reports, users)
        if self.rule.weighs_by_served_rate:
            weigh_by_served_rate(reports, self._delay_target, users)
        else:
            weigh_users(reports, self._theta, self._delay_target, self._credited_uses, users)
        return users

    def check_channel_size(self, user_count: int, is_given: bool) -> None:
        """Refuse a request that this policy, which needs the channel, cannot take."""
        name = self.rule.name
        if user_count > limits.USERS_WITH_CHANNEL:
            allowed = f"at most {limits.USERS_WITH_CHANNEL} for {name}, which needs the channel"
            raise refusal("users.id", f"{user_count} entries long", allowed)
        if not is_given:
            raise refusal("channel", "missing", f"given for the policy {name}")

    def channel_of(
        self, matrix: NDArray[Any], power_over_noise_db: float | None, users: Table
    ) -> Channel:
        return checked_channel(matrix, power_over_noise_db, users, self.radio.antennas)

    def decide(
        self,
        reports: Table,
        users: Table,
        channel: Channel | None,
        previous: Previous | None,
        frame: int,
        deadline_ns: int,
    ) -> Decision:
        if not users["queue_bits"].any():
            return self._idle()
        if (
            previous is not None
            and previous.hold_remaining > 0
            and listed_name(previous.policy) == self.rule.name
            and (members := held_members(previous, users)) is not None
            and (decision := self._frame(users, channel, members)) is not None
        ):
            decision.held, decision.hold_remaining = True, previous.hold_remaining - 1
            return decision
        problem = Problem(
            self.cell,
            self.radio,
            self.policy,
            reports,
            users,
            channel,
            previous,
            frame,
            deadline_ns,
        )
        members, optimal, budget_exhausted = self.rule.select(problem)
        members.sort()
        decision = self._frame(users, channel, members)
        assert decision is not None
        decision.optimal, decision.budget_exhausted = optimal, budget_exhausted
        return decision

    def _frame(self, users: Table, channel: Channel | None, members: Ints) -> Decision | None:
        """Make the set's frame, or return None if the set cannot be sent."""
        plan, rates = np.empty((2, len(members)), np.int64), np.empty(len(members))
        length, pilot_uses = make_frame(
            self.radio, users, *(channel or NO_CHANNEL), members, self.rule.fits_frames, plan, rates
        )
        if length == 0:
            return None
        user_ids, periods = plan.tolist()
        return Decision(
            mode=Mode.MULTI_USER if pilot_uses else Mode.SINGLE_USER,
            user_ids=tuple(user_ids),
            frame_length=length,
            pilot_uses=pilot_uses,
            rate=tuple(rates.tolist()),
            pilot_period=tuple(periods) if pilot_uses else (),
            hold_remaining=self._hold_frames - 1,
            held=False,
            optimal=False,
            policy=self.rule.name,
            budget_exhausted=False,
        )

    def _idle(self) -> Decision:
        return Decision(
            mode=Mode.IDLE,
            user_ids=(),
            frame_length=self.radio.min_length,
            pilot_uses=0,
            rate=(),
            pilot_period=(),
            hold_remaining=0,
            held=False,
            optimal=self.rule.proves_optimality,
            policy=self.rule.name,
            budget_exhausted=False,
        )

    def is_slow(self, user_count: int) -> bool:
        """Whether a decision may take much more than a millisecond."""
        if self.rule.is_plugin:
            return True
        if self.rule.needs_channel:
            return user_count > _QUICK_SEARCH_USERS
        return user_count * max(32, min(user_count, self.radio.max_users)) > _QUICK_SWEEP_STEPS
