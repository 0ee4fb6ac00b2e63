"""The scheduler as a function call."""

from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dca_scheduler.frames.engine import Engine
from dca_scheduler.frames.policies.table import all_rules
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.request.columns import report_table
from dca_scheduler.request.errors import InvalidRequestError, refusal
from dca_scheduler.request.types import Cell, Decision, Policy, PolicyInfo, Users

__version__ = version("dca-scheduler")

_Reading = tuple[NDArray[Any] | None, float | None]
_POLICY_KINDS = (str, Policy, type(None))


@lru_cache(maxsize=256)
def _engine(cell: Cell, policy: Policy | str | None) -> Engine:
    return Engine(cell, policy if isinstance(policy, Policy) else Policy(policy or ""))


def schedule(
    cell: Cell,
    users: Users,
    policy: Policy | str | None = None,
    channel: ArrayLike | None = None,
    *,
    power_over_noise_db: float | None = None,
    previous: Decision | None = None,
    frame: int = 0,
) -> Decision:
    """Decide one frame, exactly as the service would.

    `channel` is a complex matrix of users × antennas. It is rounded to complex64, as on the wire,
    and only the policies that need it, or that use estimates, read it. `previous` is this cell's
    last decision. Bad input raises `InvalidRequestError`. The first call of each policy compiles
    it, or loads it from the cache.

    >>> users = Users(id=[1, 2, 3], queue_bits=[900, 800, 700], coherence=[100, 100, 5])
    >>> decision = schedule(Cell(antennas=8), users, "qqs")
    >>> decision.user_ids, decision.frame_length
    ((1, 2), 100)
    """

    def read_channel(_shape: object) -> _Reading:
        try:
            with np.errstate(over="ignore"):  # an overflow is refused later, by its position
                matrix = None if channel is None else np.asarray(channel, np.complex64)
        except (TypeError, ValueError):
            raise refusal("channel", channel, "a matrix of complex numbers") from None
        return matrix, power_over_noise_db

    if not (
        isinstance(cell, Cell) and isinstance(users, Users) and isinstance(policy, _POLICY_KINDS)
    ):
        raise InvalidRequestError("schedule takes a dca_scheduler.Cell, Users, and Policy or name")
    engine = _engine(cell, policy)
    reports = report_table(users, engine.required_columns)
    return engine.decide(reports, read_channel, previous, frame, UNLIMITED).decision()


def describe_policies() -> tuple[PolicyInfo, ...]:
    """List the policies, installed plug-ins too. The default comes first."""
    return tuple(
        PolicyInfo(
            rule.name, rule.summary, rule.needs_channel, rule.needs_served_rate, rule.uses_estimates
        )
        for rule in all_rules().values()
    )
