"""The contract's messages with their parts left as bytes, which is the same on the wire.

protobuf then only finds the parts. A batch's requests stand or fall alone, a cell's settings are
parsed once and not in every frame, and a channel that no policy reads is never parsed.
"""

from collections.abc import Sequence
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError, Message

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError, refusal


def is_repeated(field: Any) -> bool:
    """protobuf 5 has only `label`, and 7 only `is_repeated`."""
    if hasattr(field, "is_repeated"):
        return bool(field.is_repeated)
    return bool(field.label == field.LABEL_REPEATED)


def _envelope_of(kind: type[Message]) -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="envelope.proto", syntax="proto3")
    message = file.message_type.add(name="Envelope")
    for field in kind.DESCRIPTOR.fields:
        copy = message.field.add(name=field.name, number=field.number, type=field.type)
        copy.label = copy.LABEL_REPEATED if is_repeated(field) else copy.LABEL_OPTIONAL
        if field.message_type is not None:
            copy.type = copy.TYPE_BYTES
            if not is_repeated(field):  # an empty part is not an absent one
                copy.proto3_optional, copy.oneof_index = True, len(message.oneof_decl)
                message.oneof_decl.add(name=f"_{field.name}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Envelope"))


Request = _envelope_of(pb.ScheduleRequest)
_BatchRequest, _BatchResponse = map(
    _envelope_of, (pb.ScheduleBatchRequest, pb.ScheduleBatchResponse)
)


def open_request(message: bytes) -> Any:
    request = Request.FromString(message)
    if request.ByteSize() != len(message):
        # A part that comes twice must be merged, where an envelope keeps only the last.
        return Request.FromString(pb.ScheduleRequest.FromString(message).SerializeToString())
    return request


def split_batch(batch: bytes) -> list[bytes]:
    try:
        requests = _BatchRequest.FromString(batch).requests
    except DecodeError:
        raise InvalidRequestError("the message is no dca.v1.ScheduleBatchRequest") from None
    if len(requests) > limits.BATCH:
        raise refusal("requests", f"{len(requests)} entries long", f"at most {limits.BATCH}")
    return list(requests)


def join_batch(responses: Sequence[bytes]) -> bytes:
    return bytes(_BatchResponse(responses=responses).SerializeToString())
