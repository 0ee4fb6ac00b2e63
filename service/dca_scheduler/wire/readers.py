"""Protobuf's wire format, read by kernels.

They read only the form that protobuf libraries write: each field once, and numbers packed. They
report any other, so that it can be sent through protobuf first.
"""

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from dca_scheduler.kernels.jit import Ints, inner_loop, kernel
from dca_scheduler.wire.envelopes import is_repeated
from dca_scheduler.wire.writers import Bytes

_VARINT, _FIXED_64, _LENGTH_DELIMITED, _FIXED_32 = 0, 1, 2, 5
_UNKNOWN, _MESSAGES = -1, -2  # in place of a wire type
_BROKEN = 2**62  # a position past any end
_LONGEST_PREFIX = 5  # bytes of a tag or a length
FIELDS = 16
# `scan` gives each field a number and an end. For bytes, a message, a packed column or a double,
# the number is its start. For repeated messages, they are the count and the bytes in all.
VALUE, END = range(2)
LOW_32 = 2**32 - 1  # protobuf drops the other bits of a uint32 or an enum


def forms_of(kind: type[Message]) -> Ints:
    """Return the wire type of each field, by its number."""
    forms = np.full(FIELDS, _UNKNOWN)
    scalars = {
        FieldDescriptor.TYPE_DOUBLE: _FIXED_64,
        FieldDescriptor.TYPE_BYTES: _LENGTH_DELIMITED,
    }
    for field in kind.DESCRIPTOR.fields:
        if field.message_type is not None:
            forms[field.number] = _MESSAGES if is_repeated(field) else _LENGTH_DELIMITED
        else:
            plain = scalars.get(field.type, _VARINT)
            forms[field.number] = _LENGTH_DELIMITED if is_repeated(field) else plain
    return forms


def numbers_of(kind: type[Message], names: str) -> list[int]:
    return [kind.DESCRIPTOR.fields_by_name[name].number for name in names.split()]


@inner_loop
def _get_varint(wire: Bytes, start: int, end: int) -> tuple[int, int]:
    """Return its 64 bits, and where it ends."""
    value = 0
    for position in range(start, min(start + 10, end)):
        value |= int(np.int64(wire[position] & 0x7F)) << 7 * (position - start)
        if wire[position] < 0x80:
            return value, position + 1
    return 0, _BROKEN


@inner_loop
def next_field(wire: Bytes, start: int, end: int) -> tuple[int, int, int]:
    """Return its tag, its number or start, and its end. That is past `end` if it is broken."""
    tag, after_tag = _get_varint(wire, start, end)
    form = tag & 7
    if after_tag - start > _LONGEST_PREFIX or not 8 <= tag <= LOW_32:
        return 0, 0, _BROKEN
    if form in (_FIXED_64, _FIXED_32):
        return tag, after_tag, after_tag + (8 if form == _FIXED_64 else 4)
    value, position = _get_varint(wire, after_tag, end)
    if form == _VARINT:
        return tag, value, position
    is_whole = form == _LENGTH_DELIMITED and position - after_tag <= _LONGEST_PREFIX
    return tag, position, position + value if is_whole else _BROKEN


@inner_loop
def scan(wire: Bytes, start: int, end: int, forms: Ints, fields: Ints) -> bool:
    """Fill in [field number, `VALUE` or `END`], with zeros for one that is absent. False: the
    message is broken or unusual."""
    for number in range(FIELDS):
        fields[number, VALUE] = fields[number, END] = 0
    is_usual = True
    while start < end:
        tag, value, start = next_field(wire, start, end)
        number = tag >> 3
        if start > end:
            return False
        if number >= FIELDS or forms[number] == _UNKNOWN:
            continue
        if forms[number] == _MESSAGES and tag & 7 == _LENGTH_DELIMITED:
            fields[number, VALUE] += 1
            fields[number, END] += start - value
        elif forms[number] == tag & 7 and not fields[number, END]:
            fields[number, VALUE], fields[number, END] = value, start
        else:
            is_usual = False
    return is_usual


@inner_loop
def get_uint32(fields: Ints, number: int, unset: int) -> int:
    return int(fields[number, VALUE] & LOW_32) if fields[number, END] else unset


@kernel
def get_double(wire: Bytes, fields: Ints, number: int) -> float:
    """NaN: it is absent."""
    start, end = fields[number, VALUE], fields[number, END]
    return float(wire[start:end].view(np.float64)[0]) if end else np.nan


@kernel
def get_varints(wire: Bytes, fields: Ints, number: int) -> tuple[Ints, bool]:
    """Return a packed column, and whether it is whole."""
    position, end, count = fields[number, VALUE], fields[number, END], 0
    values = np.empty(end - position, np.int64)
    while position < end:
        values[count], position = _get_varint(wire, position, end)
        count += 1
    return values[:count], position == end
