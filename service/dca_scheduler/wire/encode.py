"""A decided `ScheduleResponse` as bytes, in one compiled pass.

Filling the message field by field from Python costs more than choosing the set. The bytes are
exactly those that protobuf would write, and a test holds them to that.
"""

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.kernels.jit import Table, entry_kernel, kernel
from dca_scheduler.wire.writers import Bytes, put_number, put_text, put_varint, wrap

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


@kernel
def _columns(wire: Bytes, end: int, served: Table, length: int, pilot_uses: int) -> int:
    """Write the decision's fields from `user_ids` to `pilot_period`."""
    start, count = end, len(served)
    for i in range(count if pilot_uses else 0):
        start = put_varint(wire, start, served[count - 1 - i]["pilot_period"])
    end = wrap(wire, start, end, _PERIOD)
    start = end - 8 * count
    for i in range(count):
        bits = np.float64(served[i]["rate"]).view(np.uint64)
        for byte in range(8):
            wire[start + 8 * i + byte] = bits >> np.uint64(8 * byte)
    end = put_number(wire, wrap(wire, start, end, _RATE), _PILOTS, pilot_uses)
    start = end = put_number(wire, end, _LENGTH, length)
    for i in range(count):
        start = put_varint(wire, start, served[count - 1 - i]["id"])
    return wrap(wire, start, end, _IDS)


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
) -> Bytes:
    wire = np.empty(128 + len(cell_id) + len(policy) + 18 * len(served), np.uint8)
    end = put_number(wire, len(wire), _COMPUTE_NS, compute_ns)
    start = put_text(wire, put_number(wire, end, _EXHAUSTED, flags >> 2), _POLICY, policy)
    start = put_number(wire, put_number(wire, start, _OPTIMAL, flags >> 1 & 1), _HELD, flags & 1)
    start = _columns(
        wire, put_number(wire, start, _HOLD, hold_remaining), served, length, pilot_uses
    )
    start = wrap(wire, put_number(wire, start, _MODE, min(len(served), 2) + 1), end, _DECISION)
    return wire[put_text(wire, put_number(wire, start, _FRAME, frame), _CELL_ID, cell_id) :]
