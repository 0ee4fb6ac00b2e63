"""A decided `ScheduleResponse` as bytes, in one compiled pass.

Filling the message field by field from Python costs more than choosing the set. The bytes are
exactly those that protobuf would write, and a test holds them to that.
"""

import numpy as np
from numpy.typing import NDArray

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.kernels.jit import Table, entry_kernel, kernel

_Bytes = NDArray[np.uint8]
_VARINT, _LENGTH_DELIMITED = 0, 2
_CELL_ID, _FRAME, _DECISION, _COMPUTE_NS = (
    pb.ScheduleResponse.DESCRIPTOR.fields_by_name[name].number
    for name in ("cell_id", "frame", "decision", "compute_ns")
)
_MODE, _IDS, _LENGTH, _PILOTS, _RATE, _PERIOD, _HOLD, _HELD, _OPTIMAL, _POLICY, _EXHAUSTED = (
    field.number for field in pb.Decision.DESCRIPTOR.fields
)


def response_bytes(cell_id: str, frame: int, outcome: Outcome, compute_ns: int) -> bytes:
    return _response(
        cell_id.encode(),
        frame - 2**64 if frame >= 2**63 else frame,  # as int64, or Numba would compile again
        outcome.policy.encode(),
        outcome.served,
        outcome.frame_length,
        outcome.pilot_uses,
        outcome.hold_remaining,
        outcome.held + 2 * outcome.optimal + 4 * outcome.budget_exhausted,
        compute_ns,
    ).tobytes()


def explanation_bytes(users: Table) -> bytes:
    """Return what may be appended to a response."""
    columns = {name: users[name].tolist() for name in ("weight", "coherence")}
    return pb.ScheduleResponse(explanation=pb.Explanation(**columns)).SerializeToString()


# Each writer fills the buffer backwards from `end`, so that a length is known when it is due, and
# returns where its bytes begin.


@kernel
def _varint(wire: _Bytes, end: int, value: int) -> int:
    bits, size = np.uint64(value), 1
    while size < 10 and bits >> np.uint64(7 * size):
        size += 1
    for i in range(size):
        wire[end - size + i] = bits >> np.uint64(7 * i) | np.uint64(0x80)
    wire[end - 1] &= 0x7F
    return end - size


@kernel
def _number(wire: _Bytes, end: int, field: int, value: int) -> int:
    return _varint(wire, _varint(wire, end, value), field << 3 | _VARINT) if value else end


@kernel
def _wrap(wire: _Bytes, start: int, end: int, field: int) -> int:
    if start == end:
        return end
    return _varint(wire, _varint(wire, start, end - start), field << 3 | _LENGTH_DELIMITED)


@kernel
def _text(wire: _Bytes, end: int, field: int, text: bytes) -> int:
    for i in range(len(text)):
        wire[end - len(text) + i] = text[i]
    return _wrap(wire, end - len(text), end, field)


@kernel
def _columns(wire: _Bytes, end: int, served: Table, length: int, pilot_uses: int) -> int:
    """Write the decision's fields from `user_ids` to `pilot_period`."""
    start, count = end, len(served)
    for i in range(count if pilot_uses else 0):
        start = _varint(wire, start, served[count - 1 - i]["pilot_period"])
    end = _wrap(wire, start, end, _PERIOD)
    start = end - 8 * count
    for i in range(count):
        bits = np.float64(served[i]["rate"]).view(np.uint64)
        for byte in range(8):
            wire[start + 8 * i + byte] = bits >> np.uint64(8 * byte)
    end = _number(wire, _wrap(wire, start, end, _RATE), _PILOTS, pilot_uses)
    start = end = _number(wire, end, _LENGTH, length)
    for i in range(count):
        start = _varint(wire, start, served[count - 1 - i]["id"])
    return _wrap(wire, start, end, _IDS)


@entry_kernel(releases_gil=False)
def _response(
    cell_id: bytes,
    frame: int,
    policy: bytes,
    served: Table,
    length: int,
    pilot_uses: int,
    hold_remaining: int,
    flags: int,
    compute_ns: int,
) -> _Bytes:
    wire = np.empty(128 + len(cell_id) + len(policy) + 18 * len(served), np.uint8)
    end = _number(wire, len(wire), _COMPUTE_NS, compute_ns)
    start = _text(wire, _number(wire, end, _EXHAUSTED, flags >> 2), _POLICY, policy)
    start = _number(wire, _number(wire, start, _OPTIMAL, flags >> 1 & 1), _HELD, flags & 1)
    start = _columns(wire, _number(wire, start, _HOLD, hold_remaining), served, length, pilot_uses)
    start = _wrap(wire, _number(wire, start, _MODE, min(len(served), 2) + 1), end, _DECISION)
    return wire[_text(wire, _number(wire, start, _FRAME, frame), _CELL_ID, cell_id) :]
