"""A `Users` message as a report table, in one compiled pass.

protobuf's own conversion to NumPy costs more for each column than a whole decision. The kernel
reads only the form that protobuf libraries write: each column once, as a tag byte, a length, and
then varints or little-endian doubles. Any other bytes go through protobuf first.
"""

from collections.abc import Mapping

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.kernels.jit import Table, entry_kernel, kernel
from dca_scheduler.request import limits
from dca_scheduler.request.columns import (
    ABSENT,
    COHERENCE,
    COLUMN_NAMES,
    GIVEN,
    ID,
    MOBILITY,
    RETRANSMIT,
    blank_table,
)

FEWEST_BYTES_PER_USER = 9  # an id and a queue
_COLUMNS = len(COLUMN_NAMES)
_UNUSUAL = -1
_LENGTH_DELIMITED = 2
assert tuple(field.name for field in pb.Users.DESCRIPTOR.fields) == COLUMN_NAMES


def reports_of(users: bytes, required: Mapping[str, str], mask: int) -> Table:
    """`mask` is `column_mask(required)`."""
    reports = _unpack(users, mask)
    if len(reports) == 0:
        parsed = pb.Users.FromString(users)
        columns = [getattr(parsed, name) for name in COLUMN_NAMES]
        lengths = dict(zip(COLUMN_NAMES, map(len, columns), strict=True))
        reports = blank_table(lengths, required)
        for row, column in enumerate(columns):
            if column:
                reports[row] = np.asarray(column)
    return reports


@kernel
def _varint(wire: bytes, position: int, end: int, most_bits: int) -> tuple[int, int]:
    """Return the number, or `_UNUSUAL` if it is cut off or too large, and where it ends."""
    value = shift = 0
    while position < end and shift < 35:
        byte = np.int64(wire[position])
        value |= (byte & 0x7F) << shift  # type: ignore[assignment]
        position, shift = position + 1, shift + 7
        if byte < 0x80:
            return value if value >> most_bits == 0 else _UNUSUAL, position
    return _UNUSUAL, position


@kernel
def _read_column(wire: bytes, position: int, end: int, column: int, reports: Table) -> bool:
    row = reports[column]
    if column in (ID, COHERENCE, MOBILITY, RETRANSMIT):
        for user in range(len(row)):
            value, position = _varint(wire, position, end, 31 if column == MOBILITY else 32)
            if value == _UNUSUAL:
                return False
            row[user] = value
        return position == end
    if end - position != 8 * len(row):
        return False
    packed, row_bytes = np.frombuffer(wire, np.uint8)[position:end], row.view(np.uint8)
    for i in range(len(packed)):
        row_bytes[i] = packed[i]
    return True


@entry_kernel(releases_gil=False, may_interpret=True)
def _unpack(wire: bytes, required_mask: int) -> Table:
    """Return a table with no rows for anything but a usual, complete message."""
    reports, given, position = np.empty((0, 0)), 0, 0
    while position < len(wire):
        column, wire_type = (wire[position] >> 3) - 1, wire[position] & 7
        size, position = _varint(wire, position + 1, len(wire), 31)
        is_new = 0 <= column < _COLUMNS and not given & 1 << column and (given or column == ID)
        if not (is_new and wire_type == _LENGTH_DELIMITED and 0 < size <= len(wire) - position):
            return reports[:0]
        if column == ID:
            count = 0
            for i in range(position, position + size):
                count += wire[i] < 0x80
            if count > limits.USERS:
                return reports[:0]
            reports = np.empty((len(ABSENT), count))
        if not _read_column(wire, position, position + size, column, reports):
            return reports[:0]
        given, position = given | 1 << column, position + size
    for column in range(len(reports)):
        if not given & 1 << column:
            for user in range(reports.shape[1]):
                reports[column, user] = given if column == GIVEN else ABSENT[column, 0]
    return reports if given & required_mask == required_mask else reports[:0]
