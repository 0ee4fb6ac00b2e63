"""What the client, and everything built on it, fails with."""

import grpc

from dca.v1 import scheduler_pb2 as pb

_CODES = {code.value[0]: code for code in grpc.StatusCode}
STREAM_ENDED = (grpc.StatusCode.UNAVAILABLE, "the stream ended")


class SimError(Exception):
    """Something that the user can put right. The message names the cause."""


class SchedulerError(SimError):
    """The service refused a request, or gave no answer. `code` is the gRPC status code."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


def code_of(error: pb.Error) -> grpc.StatusCode:
    return _CODES.get(error.code, grpc.StatusCode.UNKNOWN)


def refusal_of(error: pb.Error) -> SchedulerError:
    return SchedulerError(code_of(error), error.message)


def error_of(error: grpc.RpcError) -> SchedulerError:
    """gRPC raises the call itself, whose traceback would keep it and its channel in a cycle until
    Python's next full collection."""
    error.__traceback__ = None
    return SchedulerError(error.code(), error.details() or "")
