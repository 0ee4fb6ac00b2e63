"""The users' reports as one table, and the checks on it."""

import math
from collections.abc import Iterable, Mapping
from operator import attrgetter

import numpy as np

from dca_scheduler.kernels.jit import Table, kernel
from dca_scheduler.kernels.sorting import first_alike
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError, refusal, require_choice
from dca_scheduler.request.types import Mobility, Users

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
    "channel_age": (math.nan, "a finite number of 0 or more, or NaN if there is no estimate"),
    "pilot_snr_db": (math.nan, f"from -{limits.SNR_DB} to {limits.SNR_DB}, or NaN for no noise"),
    "sinr_offset_db": (0.0, f"a number from -{limits.SNR_DB} to {limits.SNR_DB}"),
    "retransmit_bits": (0.0, f"a whole number from 0 to {limits.UINT32}"),
}
COLUMN_NAMES = tuple(_COLUMNS)
_all_columns = attrgetter(*COLUMN_NAMES)
ID, QUEUE, COHERENCE, SPEED, MOBILITY, SNR, PRIORITY, SERVED_RATE, WAIT = range(9)
AGE, PILOT_SNR, SINR_OFFSET, RETRANSMIT, GIVEN = range(WAIT + 1, len(_COLUMNS) + 1)
NO_FAULT, _NO_COHERENCE, _REPEATED_ID = -1, -2, -3

# A report table has a row for each column above, and a column for each user. Doubles hold every
# uint32 exactly, and let one check refuse a library caller's 2.5 or -1. Each entry of a last
# row, GIVEN, has a bit set for every column that the caller gave.
ABSENT = np.array([[absent] for absent, _ in [*_COLUMNS.values(), (0.0, "")]])


def column_mask(names: Iterable[str]) -> int:
    return sum(1 << COLUMN_NAMES.index(name) for name in names)


@kernel
def is_given(reports: Table, column: int) -> bool:
    return reports.shape[1] > 0 and int(reports[GIVEN, 0]) >> column & 1 == 1


def has_column(reports: Table, column: int) -> bool:
    """`is_given` for Python, where NumPy's scalars are slow."""
    return reports.size > 0 and int(reports.item(GIVEN, 0)) >> column & 1 == 1


def blank_table(lengths: Mapping[str, int], required: Mapping[str, str]) -> Table:
    """Check the columns' lengths. `required` says, for each column that must be there, why."""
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
    reports = ABSENT.repeat(count, 1)
    reports[GIVEN] = column_mask(name for name, length in lengths.items() if length)
    return reports


def report_table(users: Users, required: Mapping[str, str]) -> Table:
    """Gather a library caller's columns."""
    columns, lengths = [], {}
    for row, values in enumerate(_all_columns(users)):
        if values is None:
            continue
        name = COLUMN_NAMES[row]
        try:
            column = np.asarray(values)
            if row == MOBILITY and column.dtype.kind == "U":
                column = np.array(
                    [require_choice("users.mobility", str(s), Mobility) for s in column]
                )
            elif column.dtype.kind not in "fiu":
                column = np.array([float(value) for value in column.tolist()])
        except InvalidRequestError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise refusal(f"users.{name}", values, "a column of numbers") from None
        if column.ndim != 1:
            raise refusal(f"users.{name}", f"of shape {column.shape}", "one-dimensional")
        if len(column):
            columns.append((row, column))
            lengths[name] = len(column)
    reports = blank_table(lengths, required)
    for row, column in columns:
        reports[row] = column
    return reports


def report_error(reports: Table, fault: int, user: int) -> InvalidRequestError:
    """Put what `first_fault` found into words."""
    who = _plain(reports[ID, user])
    if fault == _REPEATED_ID:
        return InvalidRequestError(f"users.id holds {who} more than once; ids must be distinct")
    if fault == _NO_COHERENCE:
        return InvalidRequestError(
            f"user {who} has no users.coherence, users.speed_kmh or users.mobility; "
            "one of them must be known"
        )
    name = COLUMN_NAMES[fault]
    field = f"users.id[{user}]" if fault == ID else f"users.{name}[{user}] (user {who})"
    return refusal(field, _plain(reports[fault, user]), _COLUMNS[name][1])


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
    if reports[AGE, user] < 0 or reports[AGE, user] == math.inf:
        return AGE
    if abs(reports[PILOT_SNR, user]) > limits.SNR_DB:
        return PILOT_SNR
    if not abs(reports[SINR_OFFSET, user]) <= limits.SNR_DB:
        return SINR_OFFSET
    if not _is_whole(reports[RETRANSMIT, user], limits.UINT32):
        return RETRANSMIT
    if reports[COHERENCE, user] == 0 and math.isnan(speed_kmh) and reports[MOBILITY, user] == 0:
        return _NO_COHERENCE
    return NO_FAULT


@kernel
def first_fault(reports: Table) -> tuple[int, int]:
    for user in range(reports.shape[1]):
        reports[ID, user] += 0.0  # which makes −0 the same as 0
    first_with_id = first_alike(reports[ID])
    for user in range(reports.shape[1]):
        fault = _fault_of(reports, user)
        if fault != NO_FAULT:
            return fault, user
        if first_with_id[user] != user:
            return _REPEATED_ID, user
    return NO_FAULT, 0
