"""The users' reports as one table, and the checks on it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.core import limits
from dca_scheduler.core.errors import InvalidRequestError, refusal
from dca_scheduler.core.jit import Table, entry_kernel, kernel
from dca_scheduler.core.model import Users

# Each column of `Users`, in the contract's order: what an absent one stands for, and its rule.
_COLUMNS = {
    "id": (0.0, f"a whole number from 0 to {limits.UINT32}"),
    "queue_bits": (0.0, f"a number from 0 to {limits.QUEUE_BITS:g}"),
    "coherence": (0.0, f"a whole number from 1 to {limits.UINT32}, or 0 if not known"),
    "speed_kmh": (math.nan, "a finite number of 0 or more, or NaN if not known"),
    "mobility": (0.0, "NORMAL (1), MEDIUM (2) or HIGH (3), or 0 if not known"),
    "snr_db": (math.nan, f"from -{limits.SNR_DB} to {limits.SNR_DB}, or NaN for cell.snr_db"),
    "priority": (1.0, "a finite number above 0"),
    "served_rate": (0.0, "a finite number of 0 or more"),
    "head_of_line_wait": (0.0, f"a number from 0 to {limits.WAIT_USES:g}"),
}
COLUMN_NAMES = tuple(_COLUMNS)
ID, QUEUE, COHERENCE, SPEED, MOBILITY, SNR, PRIORITY, SERVED_RATE, WAIT = range(len(_COLUMNS))
_NO_FAULT, _NO_COHERENCE, _REPEATED_ID = -1, -2, -3

# A report table has a row for each column above, and a column for each user. Doubles hold every
# uint32 exactly, and let one check refuse a library caller's 2.5 or -1.
ABSENT = np.array([[absent] for absent, _ in _COLUMNS.values()])


def columns_of(users: Users) -> dict[str, NDArray[Any]]:
    """Return the columns that a library caller filled, as arrays."""
    columns = {}
    for name in COLUMN_NAMES:
        if (values := getattr(users, name)) is None:
            continue
        try:
            column = np.asarray(values, np.float64)
        except (TypeError, ValueError, OverflowError):
            raise refusal(f"users.{name}", values, "a column of numbers") from None
        if column.ndim != 1:
            raise refusal(f"users.{name}", f"of shape {column.shape}", "one-dimensional")
        columns[name] = column
    return columns


def check_lengths(lengths: Mapping[str, int], required: Mapping[str, str]) -> int:
    """Return the number of users. `required` says, for each column that must be there, why."""
    count = lengths.get("id", 0)
    if count > limits.USERS:
        raise refusal("users.id", f"{count} entries long", f"at most {limits.USERS}")
    for name, length in lengths.items():
        if length and length != count:
            allowed = f"empty or as long as users.id, {count}"
            raise refusal(f"users.{name}", f"{length} entries long", allowed)
    for name, reason in required.items():
        if count and not lengths.get(name):
            raise refusal(f"users.{name}", "empty", f"given for each user{reason}")
    return count


def report_table(columns: Mapping[str, NDArray[Any]], required: Mapping[str, str]) -> Table:
    count = check_lengths({name: len(column) for name, column in columns.items()}, required)
    reports = ABSENT.repeat(count, axis=1)
    for name, column in columns.items():
        if len(column):
            reports[COLUMN_NAMES.index(name)] = column
    return reports


def check_reports(reports: Table) -> None:
    fault, user = _first_fault(reports)
    if fault == _NO_FAULT:
        return
    who = _plain(reports[ID, user])
    if fault == _REPEATED_ID:
        raise InvalidRequestError(f"users.id holds {who} more than once; ids must be distinct")
    if fault == _NO_COHERENCE:
        raise InvalidRequestError(
            f"user {who} has no users.coherence, users.speed_kmh or users.mobility; "
            "one of them must be known"
        )
    name = COLUMN_NAMES[fault]
    field = f"users.id[{user}]" if fault == ID else f"users.{name}[{user}] (user {who})"
    raise refusal(field, _plain(reports[fault, user]), _COLUMNS[name][1])


def _plain(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


@kernel
def _is_whole(value: float, highest: int) -> bool:
    return 0 <= value <= highest and value == math.floor(value)


@kernel
def _fault_of(reports: Table, user: int) -> int:
    # Each test is written so that NaN fails it, unless NaN is allowed.
    speed_kmh = reports[SPEED, user]
    if not _is_whole(reports[ID, user], limits.UINT32):
        return ID
    if not 0 <= reports[QUEUE, user] <= limits.QUEUE_BITS:
        return QUEUE
    if not _is_whole(reports[COHERENCE, user], limits.UINT32):
        return COHERENCE
    if speed_kmh < 0 or speed_kmh == math.inf:
        return SPEED
    if not _is_whole(reports[MOBILITY, user], 3):
        return MOBILITY
    if abs(reports[SNR, user]) > limits.SNR_DB:
        return SNR
    if not 0 < reports[PRIORITY, user] < math.inf:
        return PRIORITY
    if not 0 <= reports[SERVED_RATE, user] < math.inf:
        return SERVED_RATE
    if not 0 <= reports[WAIT, user] <= limits.WAIT_USES:
        return WAIT
    if reports[COHERENCE, user] == 0 and math.isnan(speed_kmh) and reports[MOBILITY, user] == 0:
        return _NO_COHERENCE
    return _NO_FAULT


@entry_kernel
def _first_fault(reports: Table) -> tuple[int, int]:
    count = reports.shape[1]
    seen_ids = np.full(2 * count + 1, -1.0)  # a hash table with linear probing
    for user in range(count):
        fault = _fault_of(reports, user)
        if fault != _NO_FAULT:
            return fault, user
        slot = int(reports[ID, user]) * 40503 % len(seen_ids)
        while seen_ids[slot] >= 0:
            if seen_ids[slot] == reports[ID, user]:
                return _REPEATED_ID, user
            slot = slot + 1 if slot + 1 < len(seen_ids) else 0
        seen_ids[slot] = reports[ID, user]
    return _NO_FAULT, 0
