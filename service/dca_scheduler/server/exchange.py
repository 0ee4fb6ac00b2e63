"""One request, from its bytes to its response's bytes."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from time import perf_counter_ns

from google.protobuf.message import DecodeError
from grpc import StatusCode

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.outcome import Outcome
from dca_scheduler.kernels.jit import Table
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError, PolicyError, refusal
from dca_scheduler.server.logs import log
from dca_scheduler.server.state import ServerState
from dca_scheduler.slots.stateless import SlotEngine, SlotOutcome
from dca_scheduler.wire.decode import channel_of, engine_of
from dca_scheduler.wire.decode_users import FEWEST_BYTES_PER_USER, reports_of
from dca_scheduler.wire.encode import explained, response_bytes, slot_response_bytes
from dca_scheduler.wire.envelopes import Request, open_request

# These say nothing about the request, and would not repeat.
_UNRECORDED = (StatusCode.RESOURCE_EXHAUSTED, StatusCode.DEADLINE_EXCEEDED)
_NO_REQUEST = Request()
_Decided = tuple[Table, Outcome | SlotOutcome]


class Exchange:
    """Made in two steps, so that the servicer can run a slow one away from the event loop.

    Neither step raises: a failure becomes `error`, and a response that carries it.
    """

    def __init__(
        self,
        state: ServerState,
        message: bytes,
        describe: Callable[[], pb.DescribeResponse] | None = None,
    ) -> None:
        started_ns = perf_counter_ns()
        self._state, self._request = state, _NO_REQUEST
        self.error: tuple[StatusCode, str] | None = None
        self.is_slow = self.opens_cell = False
        self._ending = threading.Lock()  # taken once, by whoever counts this request
        self.plugin = ""  # its name, if one decides
        self._reports: Table | None = None
        self._description: pb.DescribeResponse | None = None
        try:
            self._request = request = open_request(message)
            if describe and (request.describe or request.run_cell):
                self.opens_cell = not request.describe
                self._description = describe()
                return
            slot = request.slot if request.HasField("slot") else None
            engine, self._mask = engine_of(request.cell, request.policy, slot, state.default_policy)
            self._engine, self._users = engine, request.users
            if not isinstance(engine, SlotEngine) and engine.rule.is_plugin:
                self.plugin = engine.rule.name
            # Both bound the number of users, without parsing them.
            most_users = len(self._users) // FEWEST_BYTES_PER_USER
            if engine.rule.needs_channel:
                most_users = min(most_users, len(message) // (8 * engine.antennas))
            self.is_slow = most_users > engine.most_quick_users
            if not self.is_slow:
                self._reports = reports_of(self._users, engine.required_columns, self._mask)
                self.is_slow = engine.is_slow(self._reports)
        except Exception as error:
            self._fail_with(error)
        self._spent_ns = perf_counter_ns() - started_ns

    @property
    def timeout_s(self) -> float:
        return float(self._request.timeout_us / 1e6 or math.inf)

    def give_up(self) -> bool:
        """Keep a search that is still running from being counted. False: it already has been."""
        return self._ending.acquire(blocking=False)

    def fail(self, code: StatusCode, message: str, cause: Exception | None = None) -> None:
        self.error = (code, message)
        cell_id, frame = self._request.cell_id[: limits.CELL_ID_BYTES], self._request.frame
        self._state.note_refusal(code, message, cause, cell=cell_id, frame=frame)

    def respond(self, deadline_ns: int, has_left: Callable[[], bool] | None = None) -> bytes:
        """A caller that has left asks again elsewhere, so its decision is not counted here."""
        if self._description is not None:
            return pb.ScheduleResponse(description=self._description).SerializeToString()
        started_ns = perf_counter_ns() - self._spent_ns
        if self.error is None:
            decided: _Decided | Exception
            try:
                decided = self._decide(deadline_ns)
            except Exception as error:
                decided = error
            if self.is_slow and ((has_left and has_left()) or not self.give_up()):
                return b""
            try:
                if isinstance(decided, Exception):
                    raise decided
                response = self._answer(*decided, perf_counter_ns() - started_ns)
            except Exception as error:
                self._fail_with(error)
        if self.error is not None:
            response = pb.ScheduleResponse(
                cell_id=self._request.cell_id[: limits.CELL_ID_BYTES],
                frame=self._request.frame,
                error=pb.Error(code=self.error[0].value[0], message=self.error[1]),
                compute_ns=perf_counter_ns() - started_ns,
            ).SerializeToString()
        if self._state.recorder and (self.error is None or self.error[0] not in _UNRECORDED):
            self._state.record(self._request.SerializeToString(), response)
        return response

    def _decide(self, deadline_ns: int) -> _Decided:
        request, engine = self._request, self._engine
        if (size := len(request.cell_id.encode())) > limits.CELL_ID_BYTES:
            raise refusal("cell_id", f"{size} bytes long", f"at most {limits.CELL_ID_BYTES}")
        if (reports := self._reports) is None:
            reports = reports_of(self._users, engine.required_columns, self._mask)
        read_channel = partial(channel_of, request.channel)
        if isinstance(engine, SlotEngine):
            return reports, engine.decide(reports, read_channel, request.frame, request.explain)
        previous = pb.Decision.FromString(request.previous) if request.previous else None
        return reports, engine.decide(reports, read_channel, previous, request.frame, deadline_ns)

    def _answer(self, reports: Table, outcome: Outcome | SlotOutcome, compute_ns: int) -> bytes:
        request, engine = self._request, self._engine
        cell_id, frame = request.cell_id, request.frame
        if isinstance(outcome, SlotOutcome):
            assert isinstance(engine, SlotEngine)
            self._state.metrics.count_slot(cell_id, engine, reports, outcome, compute_ns)
            response = slot_response_bytes(cell_id, frame, outcome, compute_ns)
        else:
            self._state.metrics.count_decision(cell_id, outcome, compute_ns)
            response = response_bytes(cell_id, frame, outcome, compute_ns)
        if self._state.logs_frames:
            fields = {"cell": cell_id, "frame": frame, "compute_ns": compute_ns}
            log(logging.INFO, "decided", **fields, **asdict(outcome.decision()))
        return explained(response, outcome) if request.explain else response

    def _fail_with(self, error: Exception) -> None:
        if isinstance(error, InvalidRequestError):
            self.fail(StatusCode.INVALID_ARGUMENT, str(error))
        elif isinstance(error, DecodeError):
            self.fail(StatusCode.INVALID_ARGUMENT, "the message is no dca.v1.ScheduleRequest")
        else:
            cause = error if isinstance(error, PolicyError) else "the scheduler failed"
            self.fail(StatusCode.INTERNAL, f"{cause}; the server's log has more", error)
