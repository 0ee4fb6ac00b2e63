"""From the contract's messages to a checked cell, policy and channel."""

from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from dca._framing import varint
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.engine import Engine
from dca_scheduler.request import limits
from dca_scheduler.request.columns import column_mask
from dca_scheduler.request.errors import InvalidRequestError, refusal
from dca_scheduler.request.types import Cell, Policy, Slot
from dca_scheduler.slots.stateless import SlotEngine

# Settings longer than this hold junk, which the cache should not keep alive.
_LONGEST_CACHED_BYTES = 512
_COMPLEX64, _COMPLEX64_TAG = np.dtype("<c8"), pb.Channel(complex64=b"0").SerializeToString()[:1]


def engine_of(
    cell: bytes, policy: bytes, slot: bytes | None, default_policy: str
) -> tuple[Engine | SlotEngine, int]:
    """Return the engine, and the mask of the columns that it requires."""
    if not cell:
        raise refusal("cell.antennas", "0, or cell is missing", f"from 1 to {limits.ANTENNAS}")
    if len(cell) + len(policy) + len(slot or b"") > _LONGEST_CACHED_BYTES:
        return _engine(cell, policy, slot, default_policy)
    return _cached_engine(cell, policy, slot, default_policy)


def _engine(
    cell_bytes: bytes, policy_bytes: bytes, slot_bytes: bytes | None, default_policy: str
) -> tuple[Engine | SlotEngine, int]:
    fields = set_fields(pb.Cell.FromString(cell_bytes))
    cell = Cell(fields.pop("antennas", 0), **fields)
    policy = Policy(**set_fields(pb.Policy.FromString(policy_bytes)))
    engine: Engine | SlotEngine
    if slot_bytes is None:
        engine = Engine(cell, policy, default_policy)
    else:
        fields = set_fields(pb.Slot.FromString(slot_bytes))
        slot = Slot(fields.pop("prbs", 0), fields.pop("symbols", 0), **fields)
        engine = SlotEngine(cell, slot, policy, default_policy)
    return engine, column_mask(engine.required_columns)


# A cell sends the same settings in every frame, and checking them costs more than deciding.
_cached_engine = lru_cache(maxsize=4096)(_engine)


def set_fields(message: Message) -> dict[str, Any]:
    return {field.name: value for field, value in message.ListFields()}


def channel_of(wire: bytes, shape: tuple[int, int]) -> tuple[NDArray[Any] | None, float | None]:
    """The usual `Channel`, with nothing but `complex64`, is read in place."""
    head = _COMPLEX64_TAG + varint(size := 8 * shape[0] * shape[1])
    if size and len(wire) == len(head) + size and wire.startswith(head):
        return np.ndarray(shape, _COMPLEX64, wire, len(head)), None
    message = pb.Channel.FromString(wire)
    packed, interleaved = message.complex64, message.interleaved
    if not (packed or interleaved):
        return None, None
    if packed and interleaved:
        raise InvalidRequestError("channel.complex64 and channel.interleaved are both set; set one")
    if packed:
        field, size, unit, per_entry = "complex64", len(packed), "bytes", 8
    else:
        field, size, unit, per_entry = "interleaved", len(interleaved), "numbers", 2
    if size != (expected := per_entry * shape[0] * shape[1]):
        allowed = f"{expected}: {shape[0]} users × {shape[1]} antennas × {per_entry} {unit}"
        raise refusal(f"channel.{field}", f"{size} {unit} long", allowed)
    if packed:
        entries = np.frombuffer(packed, _COMPLEX64)
    else:
        entries = np.asarray(interleaved, np.float32).view(np.complex64)
    power_db = message.power_over_noise_db if message.HasField("power_over_noise_db") else None
    return entries.reshape(shape), power_db
