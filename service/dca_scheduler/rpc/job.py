"""One request, from its bytes to its response's bytes."""

import logging
from dataclasses import asdict

from google.protobuf.message import DecodeError
from grpc import StatusCode

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.core import limits
from dca_scheduler.core.budget import now_ns
from dca_scheduler.core.errors import InvalidRequestError, PolicyError
from dca_scheduler.core.model import Decision
from dca_scheduler.engine import Engine
from dca_scheduler.rpc import decode
from dca_scheduler.rpc.desk import Desk
from dca_scheduler.rpc.logs import log

_OVERLOADED = StatusCode.RESOURCE_EXHAUSTED


class Job:
    """Made in two steps, so that the servicer can run a slow one away from the event loop.

    Neither step raises: a failure becomes `error`, and a response that carries it.
    """

    __slots__ = ("_desk", "_engine", "_request", "_spent_ns", "error", "is_slow")

    def __init__(self, desk: Desk, request: bytes) -> None:
        started_ns = now_ns()
        self._desk = desk
        self._engine: Engine | None = None
        self.error: tuple[StatusCode, str] | None = None
        self.is_slow = False
        try:
            self._request = pb.ScheduleRequest.FromString(request)
            decode.check_cell_id(self._request.cell_id)
            self._engine = decode.engine_of(self._request, desk.default_policy)
            self.is_slow = self._engine.is_slow(len(self._request.users.id))
        except DecodeError:
            self._request = pb.ScheduleRequest()
            self.fail(StatusCode.INVALID_ARGUMENT, "the message is no dca.v1.ScheduleRequest")
        except Exception as error:
            self._fail_with(error)
        self._spent_ns = now_ns() - started_ns

    def fail(self, code: StatusCode, message: str, cause: Exception | None = None) -> None:
        self._engine = None
        self.error = (code, message)
        cell_id, frame = self._request.cell_id[: limits.CELL_ID_BYTES], self._request.frame
        self._desk.note_refusal(code, message, cause, cell=cell_id, frame=frame)

    def respond(self, deadline_ns: int) -> bytes:
        response = self._response(deadline_ns)
        # A refusal for want of capacity says nothing about the request, and would not repeat.
        if self._desk.recorder and (self.error is None or self.error[0] != _OVERLOADED):
            self._desk.record(self._request.SerializeToString(), response)
        return response

    def _response(self, deadline_ns: int) -> bytes:
        started_ns = now_ns() - self._spent_ns
        request = self._request
        if self._engine is not None:
            try:
                return self._decide(self._engine, started_ns, deadline_ns)
            except Exception as error:
                self._fail_with(error)
        assert self.error is not None
        code, message = self.error
        return pb.ScheduleResponse(
            cell_id=request.cell_id[: limits.CELL_ID_BYTES],
            frame=request.frame,
            error=pb.Error(code=code.value[0], message=message),
            compute_ns=now_ns() - started_ns,
        ).SerializeToString()

    def _decide(self, engine: Engine, started_ns: int, deadline_ns: int) -> bytes:
        request = self._request
        reports = decode.reports_of(request.users, engine)
        users = engine.users_of(reports)
        channel = None
        if engine.rule.needs_channel and len(users):
            channel = decode.channel_of(request.channel, engine, users)
        previous = request.previous if request.HasField("previous") else None
        decision = engine.decide(reports, users, channel, previous, request.frame, deadline_ns)
        response = pb.ScheduleResponse(
            cell_id=request.cell_id, frame=request.frame, decision=_message_of(decision)
        )
        response.compute_ns = compute_ns = now_ns() - started_ns
        self._desk.metrics.count_decision(request.cell_id, users, decision, compute_ns)
        if self._desk.logs_frames:
            fields = {"cell": request.cell_id, "frame": request.frame, "compute_ns": compute_ns}
            log(logging.INFO, "decided", **fields, **asdict(decision))
        return response.SerializeToString()

    def _fail_with(self, error: Exception) -> None:
        if isinstance(error, InvalidRequestError):
            self.fail(StatusCode.INVALID_ARGUMENT, str(error))
        else:
            cause = error if isinstance(error, PolicyError) else "the scheduler failed"
            self.fail(StatusCode.INTERNAL, f"{cause}; the server's log has more", error)


def _message_of(decision: Decision) -> pb.Decision:
    return pb.Decision(
        mode=pb.Mode.ValueType(decision.mode),
        user_ids=decision.user_ids,
        frame_length=decision.frame_length,
        pilot_uses=decision.pilot_uses,
        rate=decision.rate,
        pilot_period=decision.pilot_period,
        hold_remaining=decision.hold_remaining,
        held=decision.held,
        optimal=decision.optimal,
        policy=decision.policy,
        budget_exhausted=decision.budget_exhausted,
    )
