"""Other people's policies, found through the entry point group `dca_scheduler.policies`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.frames.full_length import full_length
from dca_scheduler.frames.policies.rule import Problem, Rule, Selection
from dca_scheduler.kernels.jit import Ints
from dca_scheduler.request import limits
from dca_scheduler.request.columns import SERVED_RATE, WAIT
from dca_scheduler.request.errors import PolicyError, require_between, require_count
from dca_scheduler.request.plugins import load_plugins
from dca_scheduler.request.settings import radio_in
from dca_scheduler.request.types import Cell, Policy

_Positions = Sequence[int] | NDArray[np.integer[Any]]


class FrameView:
    """What a plug-in chooses from. Each array is a copy, with an entry for each reported user."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        users = problem.users
        self.cell: Cell = problem.cell
        self.policy: Policy = problem.policy
        self.frame: int = problem.frame
        self.previous_ids = tuple(problem.previous.user_ids) if problem.previous else ()
        self.id: NDArray[np.int64] = users["id"].copy()
        self.queue_bits: NDArray[np.float64] = users["queue_bits"].copy()
        self.weight: NDArray[np.float64] = users["weight"].copy()
        self.coherence: NDArray[np.int64] = users["frame_limit"].copy()
        self.snr: NDArray[np.float64] = users["snr"].copy()  # linear
        self.served_rate: NDArray[np.float64] = problem.reports[SERVED_RATE].copy()
        self.head_of_line_wait: NDArray[np.float64] = problem.reports[WAIT].copy()
        self.channel: NDArray[np.complex128] | None = None  # row n is √s_n h_n
        if (channel := problem.channel) is not None:
            self.channel = channel.directions * np.sqrt(channel.gains)[:, None]

    def can_send(self, positions: _Positions) -> bool:
        """Whether the users at these positions all have data, and fit in one frame."""
        return not isinstance(_members_or_fault(self._problem, positions), str)


@dataclass(frozen=True)
class PolicyPlugin:
    """What an entry point names. `select` returns positions in the view's arrays, not ids."""

    select: Callable[[FrameView], _Positions]
    summary: str = ""
    _: KW_ONLY
    needs_channel: bool = False
    needs_served_rate: bool = False
    theta: float = 1.0
    hold_frames: int = 1

    def __post_init__(self) -> None:
        require_between("theta", self.theta, 0, limits.THETA)
        require_count("hold_frames", self.hold_frames)


def plugin_rules(taken: Collection[str], faults: dict[str, str]) -> Iterator[Rule]:
    for name, source, plugin in load_plugins("dca_scheduler.policies", PolicyPlugin, taken, faults):
        yield Rule(
            name,
            plugin.summary or f"A plug-in: {source}",
            partial(_select, name, plugin),
            theta=plugin.theta,
            hold_frames=plugin.hold_frames,
            needs_channel=plugin.needs_channel,
            needs_served_rate=plugin.needs_served_rate,
            is_plugin=True,
        )


def _select(name: str, plugin: PolicyPlugin, problem: Problem) -> Selection:
    try:
        members = _members_or_fault(problem, plugin.select(FrameView(problem)))
    except (Exception, SystemExit) as error:
        raise PolicyError(f"the policy {name} raised {type(error).__name__}") from error
    if isinstance(members, str):
        raise PolicyError(f"the policy {name} chose {members}")
    return members, False, False


def _members_or_fault(problem: Problem, positions: _Positions) -> Ints | str:
    chosen, users = np.array(positions), problem.users
    if chosen.ndim != 1 or chosen.size == 0 or chosen.dtype.kind not in "iu":
        return "no list of positions, or an empty one"
    members = chosen.astype(np.int64)
    if members.min() < 0 or members.max() >= len(users) or len(set(members)) < len(members):
        return f"positions that repeat, or are not from 0 to {len(users) - 1}"
    if not users["queue_bits"][members].all():
        return "a user with no data"
    if full_length(radio_in(problem.settings), users, members) == 0:
        return f"{len(members)} users, more than the antennas or their coherence allow"
    return members
