"""Repeating the previous decision's set."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dca_scheduler.kernels.jit import Ints, Table


class Previous(Protocol):
    """What is read of the last decision, be it the library's `Decision` or the contract's."""

    @property
    def user_ids(self) -> Sequence[int]: ...
    @property
    def hold_remaining(self) -> int: ...
    @property
    def policy(self) -> str: ...


def held_members(previous: Previous, users: Table) -> Ints | None:
    """Find the previous set's users, if all are still reported and one of them has data."""
    if len(previous.user_ids) > len(users):
        return None
    held_ids = set(previous.user_ids)
    members = np.flatnonzero([user_id in held_ids for user_id in users["id"].tolist()])
    if len(members) == len(previous.user_ids) and users["queue_bits"][members].any():
        return members
    return None
