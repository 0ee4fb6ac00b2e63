"""One stream of `CellService`, from each report's bytes to its schedule's."""

import logging
import secrets
from functools import partial
from time import perf_counter_ns

from google.protobuf.message import DecodeError
from grpc import StatusCode

from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import Error
from dca_scheduler.cell.grants import PDSCH_COLUMNS
from dca_scheduler.request.errors import InvalidRequestError, NoRoomError, PolicyError
from dca_scheduler.server.logs import log
from dca_scheduler.server.priority import go_last, wake_promptly
from dca_scheduler.server.state import ServerState
from dca_scheduler.wire.cell_session import CellSession, OversizedReportError, slot_of

# Up to these a slot takes about a millisecond at most.
_QUICK_BYTES, _QUICK_PRBS_TIMES_ANTENNAS, _QUICK_UES = 2**18, 4096, 256


class CellStream:
    """For one thread at a time."""

    def __init__(self, state: ServerState) -> None:
        self._state = state
        self._number = secrets.randbits(64)  # tells it from other streams, also in a recording
        self._session = self._new_session()
        self._has_thread = self._goes_last = False
        state.cell_memory.hold(self._number, 0)

    def _new_session(self) -> CellSession:
        return CellSession(
            self._state.default_policy, partial(self._state.cell_memory.hold, self._number)
        )

    def close(self) -> None:
        if (engine := self._session.engine) is not None:
            self._state.metrics.forget_cell(engine)
        self._session = self._new_session()  # whoever still refers to the stream holds no channel
        self._state.light_cells.discard(self._number)
        self._state.cell_memory.free(self._number)

    def _is_heavy(self) -> bool:
        if (engine := self._session.engine) is None:
            return False
        size = engine.settings.prbs * engine.settings.antennas
        return size > _QUICK_PRBS_TIMES_ANTENNAS or len(engine.roster.ues) > _QUICK_UES

    def is_quick(self, message: bytes) -> bool:
        """Whether the report may be answered on the event loop."""
        is_running = self._session.engine is not None and self._session.engine.plugin is None
        return is_running and len(message) <= _QUICK_BYTES and not self._is_heavy()

    def respond_on_own_thread(self, message: bytes | memoryview) -> bytes:
        """Once a heavy cell has a light neighbour, it takes only what that leaves of a core."""
        light_cells, is_light = self._state.light_cells, not self._is_heavy()
        if not self._has_thread:
            self._has_thread = True
            wake_promptly()
        if not is_light:
            light_cells.discard(self._number)
            if light_cells and not self._goes_last:
                self._goes_last = True
                go_last()
        elif self._session.engine is not None:
            light_cells.add(self._number)
        return self.respond(message)

    def respond(self, message: bytes | memoryview) -> bytes:
        """It never raises: a failure becomes a schedule with `error`."""
        started_ns = perf_counter_ns()
        try:
            response = self._decide(message)
        except Exception as error:
            schedule = self._refusal(slot_of(message), error)
            schedule.compute_ns = perf_counter_ns() - started_ns
            response = schedule.SerializeToString()
            if isinstance(error, (DecodeError, NoRoomError, OversizedReportError)):
                return response  # it would read as damage to a recording, or not repeat
        if self._state.recorder is not None:
            self._state.record_slot(self._number, bytes(message), response)
        return response

    def _decide(self, message: bytes | memoryview) -> bytes:
        schedule, grants, compute_ns = self._session.step(message)
        engine = self._session.engine
        assert engine is not None
        self._state.metrics.count_cell_slot(engine, grants, compute_ns)
        if self._state.logs_frames:
            decided = pb.SlotSchedule.FromString(schedule)
            fields = {
                "cell": engine.settings.cell_id,
                "frame": decided.slot,
                "compute_ns": compute_ns,
                "grants": {name: grants[name].tolist() for name in PDSCH_COLUMNS},
            }
            log(logging.INFO, "decided", **fields, sound_user_ids=[*decided.sound])
        return schedule

    def _refusal(self, slot: int, error: Exception) -> pb.SlotSchedule:
        code, reason, cause = StatusCode.INVALID_ARGUMENT, str(error), None
        if isinstance(error, DecodeError):
            reason = "the message is no dca.v1.SlotReport"
        elif isinstance(error, NoRoomError):
            code = StatusCode.RESOURCE_EXHAUSTED
        elif not isinstance(error, InvalidRequestError):
            failure = error if isinstance(error, PolicyError) else "the scheduler failed"
            code, reason = StatusCode.INTERNAL, f"{failure}; the server's log has more"
            cause = error
        cell_id = self._session.engine.settings.cell_id if self._session.engine else ""
        self._state.note_refusal(code, reason, cause, cell=cell_id, frame=slot)
        return pb.SlotSchedule(slot=slot, error=Error(code=code.value[0], message=reason))
