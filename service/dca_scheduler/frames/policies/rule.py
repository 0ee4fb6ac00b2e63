"""What makes a policy: what it is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

from dca_scheduler.frames.holding import Previous
from dca_scheduler.kernels.budget import now_ns
from dca_scheduler.kernels.jit import Ints, Table
from dca_scheduler.radio.channel import Channel
from dca_scheduler.request import limits
from dca_scheduler.request.types import Cell, Policy


@dataclass(slots=True)
class Problem:
    """One frame's checked request. At least one user has data."""

    cell: Cell
    policy: Policy
    settings: Table  # the same two, for kernels
    reports: Table  # as `request.columns` lays them out
    users: Table  # of `user_state.USER`
    previous: Previous | None
    frame: int
    deadline_ns: int  # when the whole call's time for searching ends
    channel: Channel | None = None

    def time_left_ns(self) -> int:
        return min(self.deadline_ns - now_ns(), limits.SEARCH_NS)


# The chosen rows of `users` in any order, whether they are proven optimal, and whether a budget
# ran out. A plain tuple, since kernels return it and Numba builds a named one slowly.
Selection = tuple[Ints, bool, bool]


@dataclass(frozen=True, slots=True)
class Rule:
    """A weight, a way to select the set, and a number of frames to hold it."""

    name: str
    summary: str
    select: Callable[[Problem], Selection]
    theta: float = 1.0
    hold_frames: int = 1
    needs_channel: bool = False
    needs_served_rate: bool = False
    weighs_by_served_rate: bool = False
    uses_estimates: bool = False  # given ages, `frames.aging` decides in place of `select`
    fits_frames: bool = False  # by `frames.fitted_length`, and not at the paper's full length
    proves_optimality: bool = False
    is_plugin: bool = False
