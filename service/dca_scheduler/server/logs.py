"""Logs on standard error, as text or as JSON. Callers' text cannot break a line of either."""

import json
import logging
import threading
import time
from datetime import UTC, datetime

_LINES_PER_WINDOW = 5
_WINDOW_S = 10.0


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        level, message = record.levelname.lower(), record.getMessage()
        if self._as_json:
            line = {"time": moment, "level": level, "message": message} | fields
            return json.dumps(line, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([moment, level, json.dumps(message)[1:-1], *pairs])


def set_up_logs(as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.captureWarnings(True)


def log(level: int, message: str, cause: BaseException | None = None, /, **fields: object) -> None:
    logging.getLogger("dca_scheduler").log(level, message, exc_info=cause, extra={"fields": fields})


class LimitedLog:
    """A few lines in each window. The next line says how many were left out."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._window_ends_s = 0.0
        self._lines_left = self._left_out = 0

    def __call__(
        self, level: int, message: str, cause: BaseException | None = None, /, **fields: object
    ) -> None:
        with self._lock:
            if (now_s := time.monotonic()) >= self._window_ends_s:
                self._window_ends_s, self._lines_left = now_s + _WINDOW_S, _LINES_PER_WINDOW
            if self._lines_left == 0:
                self._left_out += 1
                return
            self._lines_left -= 1
            left_out, self._left_out = self._left_out, 0
        log(level, message, cause, **fields, **({"left_out": left_out} if left_out else {}))
