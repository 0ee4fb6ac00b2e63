"""What every request of one server shares."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field

from grpc import StatusCode

from dca_scheduler.metrics import Metrics
from dca_scheduler.rpc.logs import LimitedLog


@dataclass(frozen=True, slots=True)
class Desk:
    default_policy: str
    metrics: Metrics
    logs_frames: bool = False
    # One for each code, so that a flood of bad requests cannot hide an internal error.
    _logs: dict[StatusCode, LimitedLog] = field(default_factory=lambda: defaultdict(LimitedLog))

    def note_refusal(
        self, code: StatusCode, reason: str, cause: Exception | None = None, **fields: object
    ) -> None:
        self.metrics.count_error(code.name)
        level = logging.ERROR if code == StatusCode.INTERNAL else logging.WARNING
        self._logs[code](level, "refused", cause, code=code.name, reason=reason, **fields)
