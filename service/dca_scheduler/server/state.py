"""What every request of one server shares."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field

from google.protobuf.message import DecodeError
from grpc import StatusCode

from dca.recording import Recorder
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.metrics import Metrics
from dca_scheduler.metrics.cell_memory import CellMemory
from dca_scheduler.server.logs import LimitedLog, log


@dataclass(frozen=True, slots=True)
class ServerState:
    default_policy: str
    metrics: Metrics
    logs_frames: bool = False
    recorder: Recorder | None = None
    light_cells: set[int] = field(default_factory=set)  # the numbers of such streams
    # One for each code, so that a flood of bad requests cannot hide an internal error.
    _logs: dict[StatusCode, LimitedLog] = field(default_factory=lambda: defaultdict(LimitedLog))

    @property
    def cell_memory(self) -> CellMemory:
        return self.metrics.cell_memory

    def record(self, request: bytes, response: bytes) -> None:
        try:
            pb.ScheduleRequest.FromString(request)
        except DecodeError:
            return  # it would read as damage to the file
        if self.recorder is not None and not self.recorder.write(request, response):
            log(logging.WARNING, "the recording stopped", reason=self.recorder.stopped_because)

    def record_slot(self, stream: int, report: bytes, schedule: bytes) -> None:
        if self.recorder is not None and not self.recorder.write_slot(stream, report, schedule):
            log(logging.WARNING, "the recording stopped", reason=self.recorder.stopped_because)

    def note_refusal(
        self, code: StatusCode, reason: str, cause: Exception | None = None, **fields: object
    ) -> None:
        self.metrics.count_error(code.name)
        level = logging.ERROR if code == StatusCode.INTERNAL else logging.WARNING
        self._logs[code](level, "refused", cause, code=code.name, reason=reason, **fields)
