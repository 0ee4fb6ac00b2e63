"""Recordings, as `run` writes them and `load` reads them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from io import BytesIO
from pathlib import Path

from dca.recording import Recorder, Recording
from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._errors import SimError

_MOST_LOADED_BYTES = 2**27


def is_recording(path: Path) -> bool:
    """A pipe is left unread."""
    with suppress(OSError), path.open("rb") if path.is_file() else BytesIO() as file:
        return file.read(6) == b"DCAREC"
    return False


def check_replaceable(path: Path | None) -> None:
    """`--record` is easily mistaken for an input, so it replaces nothing but a recording."""
    if path is not None and path.is_file() and path.stat().st_size:
        next(Recording(path).entries(), None)


class RunRecorder:
    """The file is opened at the first good answer: a run that never starts leaves the old one."""

    def __init__(self, path: Path, most_mib: float, say: Callable[[str], None]) -> None:
        self._path, self._most_bytes, self._say = path, int(most_mib * 2**20), say
        self._recorder: Recorder | None = None

    def frame(self, request: pb.ScheduleRequest, response: pb.ScheduleResponse) -> None:
        messages = request.SerializeToString(), response.SerializeToString()
        if (recorder := self._opened(response.HasField("error"))) and not recorder.write(*messages):
            self._say(
                f"The recording stops at frame {request.frame:,}: {recorder.stopped_because}."
            )

    def slot(
        self, stream: int, report: cell_pb2.SlotReport, schedule: cell_pb2.SlotSchedule
    ) -> None:
        messages = report.SerializeToString(), schedule.SerializeToString()
        recorder = self._opened(schedule.HasField("error"))
        if recorder and not recorder.write_slot(stream, *messages):
            self._say(f"The recording stops at slot {report.slot:,}: {recorder.stopped_because}.")

    def _opened(self, is_refusal: bool) -> Recorder | None:
        if self._recorder is None and not is_refusal:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._recorder = Recorder(self._path, self._most_bytes)
        return self._recorder

    def close(self) -> None:
        if self._recorder is not None:
            self._recorder.close()


def recording_to(
    path: Path | None, most_mib: float, say: Callable[[str], None]
) -> AbstractContextManager[RunRecorder | None]:
    return closing(RunRecorder(path, most_mib, say)) if path else nullcontext()


def recorded_requests(path: Path, say: Callable[[str], None]) -> list[pb.ScheduleRequest]:
    recording, requests = Recording(path), []
    for request, _ in recording:
        request.explain = False  # as a host would ask
        requests.append(request)
        if recording.whole_bytes > _MOST_LOADED_BYTES:
            say(f"{path.name} is large; its first {len(requests):,} requests are used.")
            break
    if not requests:
        raise SimError(f"{path} holds no whole frame; for a cell stream, add --cell-streams")
    return requests
