"""A decided `ScheduleResponse` as bytes, in one compiled pass.

Filling the message field by field from Python costs more than choosing the set. The bytes are
exactly those that protobuf would write, and a test holds them to that.
"""

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.kernels.jit import Ints, Table, entry_kernel, kernel
from dca_scheduler.slots.stateless import SlotOutcome
from dca_scheduler.slots.stateless.grants import STATELESS_GRANT
from dca_scheduler.wire.readers import numbers_of
from dca_scheduler.wire.writers import Bytes, put_doubles, put_number, put_text, put_varints, wrap

_CELL_ID, _FRAME, _DECISION, _SLOT_DECISION, _COMPUTE_NS = (
    pb.ScheduleResponse.DESCRIPTOR.fields_by_name[name].number
    for name in ("cell_id", "frame", "decision", "slot_decision", "compute_ns")
)
_MODE, _IDS, _LENGTH, _PILOTS, _RATE, _PERIOD, _HOLD, _HELD, _OPTIMAL, _POLICY, _EXHAUSTED = (
    field.number for field in pb.Decision.DESCRIPTOR.fields
)
_GRANTS, _SOUNDED, _SLOT_POLICY = numbers_of(pb.SlotDecision, "grants sound_user_ids policy")
# A grant's record starts with the message's fields, in their order. All but the SINR are whole.
_GRANT_FIELDS, _GRANT_WORDS = len(pb.Grants.DESCRIPTOR.fields), STATELESS_GRANT.itemsize // 8
_SINR_DB = pb.Grants.DESCRIPTOR.fields_by_name["sinr_db"].number
assert (STATELESS_GRANT.names or ())[:_GRANT_FIELDS] == (*pb.Grants.DESCRIPTOR.fields_by_name,)


def _as_int64(frame: int) -> int:
    return frame - 2**64 if frame >= 2**63 else frame  # or Numba would compile again


def response_bytes(cell_id: str, frame: int, outcome: Outcome, compute_ns: int) -> bytes:
    return _response(
        cell_id.encode(),
        _as_int64(frame),
        outcome.policy.encode(),
        outcome.served,
        outcome.frame_length,
        outcome.pilot_uses,
        outcome.hold_remaining,
        outcome.held + 2 * outcome.optimal + 4 * outcome.budget_exhausted,
        compute_ns,
    ).tobytes()


def slot_response_bytes(cell_id: str, frame: int, outcome: SlotOutcome, compute_ns: int) -> bytes:
    names = cell_id.encode(), outcome.policy.encode()
    decided = outcome.grants, outcome.sound_user_ids
    return _slot_response(*names, _as_int64(frame), *decided, compute_ns).tobytes()


def explained(answer: bytes, outcome: Outcome | SlotOutcome) -> bytes:
    response = pb.ScheduleResponse.FromString(answer)
    weight, coherence = outcome.users["weight"], outcome.users["coherence"]
    response.explanation.CopyFrom(
        pb.Explanation(weight=weight.tolist(), coherence=coherence.tolist())
    )
    if isinstance(outcome, SlotOutcome):
        response.slot_decision.reasons.extend(outcome.reason_names())
    return response.SerializeToString()


@kernel
def _columns(wire: Bytes, end: int, served: Table, length: int, pilot_uses: int) -> int:
    """Write the decision's fields from `user_ids` to `pilot_period`."""
    if pilot_uses:
        end = put_varints(wire, end, _PERIOD, served["pilot_period"])
    end = put_number(wire, put_doubles(wire, end, _RATE, served["rate"]), _PILOTS, pilot_uses)
    return put_varints(wire, put_number(wire, end, _LENGTH, length), _IDS, served["id"])


@entry_kernel(releases_gil=False, may_interpret=True)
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


@entry_kernel(releases_gil=False)
def _slot_response(
    cell_id: bytes, policy: bytes, frame: int, grants: Table, sounded: Ints, compute_ns: int
) -> Bytes:
    size = (
        128 + len(cell_id) + len(policy) + 8 * _GRANT_FIELDS * (len(grants) + 1) + 5 * len(sounded)
    )
    wire, words = np.empty(size, np.uint8), grants.view(np.int64)
    end = put_varints(wire, put_text(wire, size, _SLOT_POLICY, policy), _SOUNDED, sounded)
    start = end
    for field in range(_GRANT_FIELDS, 0, -1):
        if field == _SINR_DB:
            start = put_doubles(wire, start, field, grants["sinr_db"])
        else:
            start = put_varints(wire, start, field, words[field - 1 :: _GRANT_WORDS])
    start = wrap(wire, wrap(wire, start, end, _GRANTS), size, _SLOT_DECISION)
    start = put_number(wire, put_number(wire, start, _COMPUTE_NS, compute_ns), _FRAME, frame)
    return wire[put_text(wire, start, _CELL_ID, cell_id) :]
