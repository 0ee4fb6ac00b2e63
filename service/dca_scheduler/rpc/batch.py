"""A batch as a list of undecoded messages, so that each request stands or falls alone."""

from collections.abc import Sequence
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from dca_scheduler.core import limits
from dca_scheduler.core.errors import InvalidRequestError, refusal


def _envelope_class() -> Any:
    """Make `repeated bytes items = 1`, which both batch messages are on the wire."""
    field = descriptor_pb2.FieldDescriptorProto(name="items", number=1)
    field.type, field.label = field.TYPE_BYTES, field.LABEL_REPEATED
    message = descriptor_pb2.DescriptorProto(name="Envelope", field=[field])
    pool = descriptor_pool.DescriptorPool()
    pool.Add(descriptor_pb2.FileDescriptorProto(name="envelope.proto", message_type=[message]))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Envelope"))


_Envelope = _envelope_class()


def split_batch(batch: bytes) -> list[bytes]:
    try:
        requests = _Envelope.FromString(batch).items
    except DecodeError:
        raise InvalidRequestError("the message is no dca.v1.ScheduleBatchRequest") from None
    if len(requests) > limits.BATCH:
        raise refusal("requests", f"{len(requests)} entries long", f"at most {limits.BATCH}")
    return list(requests)


def join_batch(responses: Sequence[bytes]) -> bytes:
    return bytes(_Envelope(items=responses).SerializeToString())
