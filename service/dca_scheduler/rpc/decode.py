"""From the contract's messages to the model."""

from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.message import Message

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.core import limits
from dca_scheduler.core.channel import Channel
from dca_scheduler.core.errors import InvalidRequestError, refusal
from dca_scheduler.core.jit import Table
from dca_scheduler.core.model import Cell, Policy
from dca_scheduler.core.reports import report_table
from dca_scheduler.engine import Engine

# Settings longer than this hold junk, which the cache should not keep alive.
_LONGEST_CACHED_BYTES = 512


def engine_of(request: pb.ScheduleRequest, default_policy: str) -> Engine:
    if not request.HasField("cell"):
        raise refusal("cell", "missing", "given, with at least cell.antennas")
    cell, policy = request.cell.SerializeToString(), request.policy.SerializeToString()
    if len(cell) + len(policy) > _LONGEST_CACHED_BYTES:
        return _engine(cell, policy, default_policy)
    return _cached_engine(cell, policy, default_policy)


def _engine(cell_bytes: bytes, policy_bytes: bytes, default_policy: str) -> Engine:
    fields = _set_fields(pb.Cell.FromString(cell_bytes))
    cell = Cell(fields.pop("antennas", 0), **fields)
    return Engine(cell, Policy(**_set_fields(pb.Policy.FromString(policy_bytes))), default_policy)


# A cell sends the same settings in every frame, and checking them costs more than deciding.
_cached_engine = lru_cache(maxsize=4096)(_engine)


def _set_fields(message: Message) -> dict[str, Any]:
    return {field.name: value for field, value in message.ListFields()}


def check_cell_id(cell_id: str) -> None:
    if (size := len(cell_id.encode())) > limits.CELL_ID_BYTES:
        raise refusal("cell_id", f"{size} bytes long", f"at most {limits.CELL_ID_BYTES}")


def reports_of(users: pb.Users, engine: Engine) -> Table:
    columns = {name: np.asarray(column) for name, column in _set_fields(users).items()}
    return report_table(columns, engine.required_columns)


def channel_of(message: pb.Channel, engine: Engine, users: Table) -> Channel:
    packed, interleaved = message.complex64, message.interleaved
    engine.check_channel_size(len(users), bool(packed or interleaved))
    if packed and interleaved:
        raise InvalidRequestError("channel.complex64 and channel.interleaved are both set; set one")
    shape = (len(users), engine.radio.antennas)
    if packed:
        field, size, unit, per_entry = "complex64", len(packed), "bytes", 8
    else:
        field, size, unit, per_entry = "interleaved", len(interleaved), "numbers", 2
    if size != (expected := per_entry * shape[0] * shape[1]):
        allowed = f"{expected}: {shape[0]} users × {shape[1]} antennas × {per_entry} {unit}"
        raise refusal(f"channel.{field}", f"{size} {unit} long", allowed)
    if packed:
        entries = np.frombuffer(packed, "<c8")
    else:
        entries = np.asarray(interleaved, np.float32).view(np.complex64)
    power_db = message.power_over_noise_db if message.HasField("power_over_noise_db") else None
    return engine.channel_of(entries.reshape(shape), power_db, users)
