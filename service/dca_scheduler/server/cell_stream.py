"""One stream of `CellService`, from each report's bytes to its schedule's."""

import logging
import secrets
from time import perf_counter_ns

from google.protobuf.message import DecodeError
from grpc import StatusCode

from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import Error
from dca_scheduler.cell.grants import PDSCH_COLUMNS
from dca_scheduler.request.errors import InvalidRequestError
from dca_scheduler.server.logs import log
from dca_scheduler.server.state import ServerState
from dca_scheduler.wire.cell_session import CellSession

# Up to these a slot takes about a millisecond at most.
_QUICK_BYTES, _QUICK_PRBS_TIMES_ANTENNAS, _QUICK_UES = 2**18, 4096, 256


class CellStream:
    def __init__(self, state: ServerState) -> None:
        self._state, self._session = state, CellSession(state.default_policy)
        self._number = secrets.randbits(64)  # tells it from other streams in a recording

    def is_slow(self, message: bytes) -> bool:
        """Whether the report would hold up the event loop."""
        if (engine := self._session.engine) is None or len(message) > _QUICK_BYTES:
            return True
        size = engine.settings.prbs * engine.settings.antennas
        return size > _QUICK_PRBS_TIMES_ANTENNAS or len(engine.roster.ues) > _QUICK_UES

    def respond(self, message: bytes) -> bytes:
        """It never raises: a failure becomes a schedule with `error`."""
        started_ns, report = perf_counter_ns(), None
        try:
            report = pb.SlotReport.FromString(message)
            schedule = self._decide(report, started_ns)
        except Exception as error:
            schedule = self._refusal(report.slot if report else 0, error)
            schedule.compute_ns = perf_counter_ns() - started_ns
        response = schedule.SerializeToString()
        if report is not None:
            self._state.record_slot(self._number, message, response)
        return response

    def _decide(self, report: pb.SlotReport, started_ns: int) -> pb.SlotSchedule:
        schedule, outcome = self._session.step(report)
        engine = self._session.engine
        assert engine is not None
        schedule.compute_ns = compute_ns = perf_counter_ns() - started_ns
        self._state.metrics.count_cell_slot(engine, outcome, compute_ns)
        if self._state.logs_frames:
            grants = {name: outcome.grants[name].tolist() for name in PDSCH_COLUMNS}
            fields = {
                "cell": engine.settings.cell_id,
                "frame": report.slot,
                "compute_ns": compute_ns,
            }
            log(logging.INFO, "decided", **fields, grants=grants, sound_user_ids=[*schedule.sound])
        return schedule

    def _refusal(self, slot: int, error: Exception) -> pb.SlotSchedule:
        code, reason, cause = StatusCode.INVALID_ARGUMENT, str(error), None
        if isinstance(error, DecodeError):
            reason = "the message is no dca.v1.SlotReport"
        elif not isinstance(error, InvalidRequestError):
            code, reason = StatusCode.INTERNAL, "the scheduler failed; the server's log has more"
            cause = error
        cell_id = self._session.engine.settings.cell_id if self._session.engine else ""
        self._state.note_refusal(code, reason, cause, cell=cell_id, frame=slot)
        return pb.SlotSchedule(slot=slot, error=Error(code=code.value[0], message=reason))
