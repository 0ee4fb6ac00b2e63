"""A decision as the engine leaves it, before it becomes a `Decision` or a message."""

from dataclasses import dataclass

from dca_scheduler.kernels.jit import Table
from dca_scheduler.request.types import Decision, Mode

_MODES = (Mode.IDLE, Mode.SINGLE_USER, Mode.MULTI_USER)


@dataclass(slots=True)
class Outcome:
    policy: str
    users: Table  # of `user_state.USER`
    served: Table  # of `assembly.SERVED`
    frame_length: int
    pilot_uses: int
    hold_remaining: int
    held: bool
    optimal: bool
    budget_exhausted: bool

    def decision(self) -> Decision:
        served = self.served
        return Decision(
            mode=_MODES[min(len(served), 2)],
            user_ids=tuple(served["id"].tolist()),
            frame_length=self.frame_length,
            pilot_uses=self.pilot_uses,
            rate=tuple(served["rate"].tolist()),
            pilot_period=tuple(served["pilot_period"].tolist()) if self.pilot_uses else (),
            hold_remaining=self.hold_remaining,
            held=self.held,
            optimal=self.optimal,
            policy=self.policy,
            budget_exhausted=self.budget_exhausted,
        )
