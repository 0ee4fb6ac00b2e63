"""The scheduler as a function call."""

import warnings
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dca_scheduler.frames.engine import Engine
from dca_scheduler.frames.policies.table import DEFAULT_POLICY, all_rules
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.request.columns import report_table
from dca_scheduler.request.errors import InvalidRequestError, refusal
from dca_scheduler.request.types import (
    Cell,
    Decision,
    Policy,
    PolicyInfo,
    Slot,
    SlotDecision,
    Users,
)
from dca_scheduler.slots.policies import all_slot_rules
from dca_scheduler.slots.stateless import SlotEngine

__version__ = version("dca-scheduler")

_Reading = tuple[NDArray[Any] | None, float | None]
_LOWEST_LIKELY_HZ = 1e6
_POLICY_KINDS = (str, Policy, type(None))


def _as_policy(policy: Policy | str | None) -> Policy:
    return policy if isinstance(policy, Policy) else Policy(policy or "")


@lru_cache(maxsize=256)
def _engine(cell: Cell, policy: Policy | str | None) -> Engine:
    return Engine(cell, _as_policy(policy))


@lru_cache(maxsize=1024)
def _slot_engine(cell: Cell, slot: Slot, policy: Policy | str | None) -> SlotEngine:
    return SlotEngine(cell, slot, _as_policy(policy), DEFAULT_POLICY)


def _are_of_their_kinds(cell: object, users: object, policy: object) -> bool:
    return isinstance(cell, Cell) and isinstance(users, Users) and isinstance(policy, _POLICY_KINDS)


def _check_carrier(cell: Cell) -> None:
    if cell.carrier_hz < _LOWEST_LIKELY_HZ:
        unit = "GHz" if cell.carrier_hz < 400 else "MHz"
        advice = f"cell.carrier_hz is {cell.carrier_hz:g}, which looks like {unit}; it is in Hz"
        warnings.warn(advice, stacklevel=3)


def _read(channel: ArrayLike | None, power_over_noise_db: float | None, _shape: object) -> _Reading:
    try:
        with np.errstate(over="ignore"):  # an overflow is refused later, by its position
            matrix = None if channel is None else np.asarray(channel, np.complex64)
    except (TypeError, ValueError):
        raise refusal("channel", channel, "a matrix of complex numbers") from None
    return matrix, power_over_noise_db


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
    if not _are_of_their_kinds(cell, users, policy):
        raise InvalidRequestError("schedule takes a dca_scheduler.Cell, Users, and Policy or name")
    _check_carrier(cell)
    engine = _engine(cell, policy)
    reports = report_table(users, engine.required_columns)
    read_channel = partial(_read, channel, power_over_noise_db)
    return engine.decide(reports, read_channel, previous, frame, UNLIMITED).decision()


def schedule_slot(
    cell: Cell,
    slot: Slot,
    users: Users,
    policy: Policy | str | None = None,
    channel: ArrayLike | None = None,
    *,
    power_over_noise_db: float | None = None,
    frame: int = 0,
    explain: bool = False,
) -> SlotDecision:
    """Decide one 5G NR slot, exactly as the service would.

    Ages and waits are in slots, and `frame` counts slots. `channel` has each user's last estimate.
    `explain` asks for the decision's `reasons`.

    >>> users = Users(id=[7], queue_bits=[2000], speed_kmh=[3])
    >>> grants = schedule_slot(Cell(antennas=8), Slot(prbs=52, symbols=13), users).grants
    >>> grants.user_id, grants.prbs, grants.mcs, grants.tbs_bits
    ((7,), (4,), (14,), (2088,))
    """
    if not (isinstance(slot, Slot) and _are_of_their_kinds(cell, users, policy)):
        raise InvalidRequestError(
            "schedule_slot takes a dca_scheduler.Cell, Slot, Users, and Policy or name"
        )
    _check_carrier(cell)
    engine = _slot_engine(cell, slot, policy)
    reports = report_table(users, engine.required_columns)
    read_channel = partial(_read, channel, power_over_noise_db)
    return engine.decide(reports, read_channel, frame, explain).decision()


def describe_policies() -> tuple[PolicyInfo, ...]:
    """List the policies, installed plug-ins too. The default comes first."""
    of_slots = all_slot_rules()
    listed = {
        name: PolicyInfo(
            name,
            rule.summary,
            rule.needs_channel,
            rule.needs_served_rate,
            rule.uses_estimates,
            name in of_slots,
        )
        for name, rule in all_rules().items()
    }
    for name, slot_rule in of_slots.items():
        if slot_rule.plugin is not None and name not in listed:
            summary = slot_rule.plugin.summary or "A plug-in for cell streams"
            listed[name] = PolicyInfo(name, summary, False, False, fills_slots=True)
    return tuple(listed.values())
