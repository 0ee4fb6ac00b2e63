"""Recordings, as `run` writes them and `load` reads them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dca.recording import Recorder, Recording
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._errors import SimError
from dca_sim.client._frames.base import Listener

_MOST_LOADED_BYTES = 2**27


def check_replaceable(path: Path | None) -> None:
    """`--record` is easily mistaken for an input, so it replaces nothing but a recording."""
    if path is not None and path.is_file() and path.stat().st_size:
        next(iter(Recording(path)), None)


@contextmanager
def recording_to(
    path: Path | None, most_mib: float, say: Callable[[str], None]
) -> Iterator[Listener | None]:
    recorder: Recorder | None = None

    def record(request: pb.ScheduleRequest, response: pb.ScheduleResponse) -> None:
        nonlocal recorder
        assert path is not None
        if recorder is None:
            if response.HasField("error"):  # a run that never starts leaves the old file alone
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            recorder = Recorder(path, int(most_mib * 2**20))
        if not recorder.write(request.SerializeToString(), response.SerializeToString()):
            say(f"The recording stops at frame {request.frame:,}: {recorder.stopped_because}.")

    try:
        yield record if path else None
    finally:
        if recorder is not None:
            recorder.close()


def recorded_requests(path: Path, say: Callable[[str], None]) -> list[pb.ScheduleRequest]:
    recording, requests = Recording(path), []
    for request, _ in recording:
        requests.append(request)
        if recording.whole_bytes > _MOST_LOADED_BYTES:
            say(f"{path.name} is large; its first {len(requests):,} requests are used.")
            break
    if not requests:
        raise SimError(f"{path} holds no whole frame")
    return requests
