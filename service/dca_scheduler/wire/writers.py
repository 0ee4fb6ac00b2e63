"""Protobuf's wire format, for kernels.

Each writer fills the buffer backwards from `end`, so that a length is known when it is due, and
returns where its bytes begin.
"""

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.kernels.jit import Floats, Ints, kernel

Bytes = NDArray[np.uint8]
_VARINT, _LENGTH_DELIMITED = 0, 2


@kernel
def put_varint(wire: Bytes, end: int, value: int) -> int:
    bits, size = np.uint64(np.int64(value)), 1
    while size < 10 and bits >> np.uint64(7 * size):
        size += 1
    for i in range(size):
        wire[end - size + i] = bits >> np.uint64(7 * i) | np.uint64(0x80)
    wire[end - 1] &= 0x7F
    return end - size


@kernel
def put_number(wire: Bytes, end: int, field: int, value: int) -> int:
    return put_varint(wire, put_varint(wire, end, value), field << 3 | _VARINT) if value else end


@kernel
def wrap(wire: Bytes, start: int, end: int, field: int) -> int:
    if start == end:
        return end
    return put_varint(wire, put_varint(wire, start, end - start), field << 3 | _LENGTH_DELIMITED)


@kernel
def put_text(wire: Bytes, end: int, field: int, text: bytes) -> int:
    for i in range(len(text)):
        wire[end - len(text) + i] = text[i]
    return wrap(wire, end - len(text), end, field)


@kernel
def put_bytes(wire: Bytes, end: int, field: int, content: Bytes) -> int:
    place = wire[end - len(content) : end]  # a loop from 0 runs in SIMD
    for i in range(len(content)):
        place[i] = content[i]
    return wrap(wire, end - len(content), end, field)


@kernel
def put_varints(wire: Bytes, end: int, field: int, values: Ints) -> int:
    start = end
    for i in range(len(values) - 1, -1, -1):
        start = put_varint(wire, start, values[i])
    return wrap(wire, start, end, field)


@kernel
def put_doubles(wire: Bytes, end: int, field: int, values: Floats) -> int:
    start = end - 8 * len(values)
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.uint64)
        for byte in range(8):
            wire[start + 8 * i + byte] = bits >> np.uint64(8 * byte)
    return wrap(wire, start, end, field)
