"""Recordings of requests and their responses. The names in `__all__` are public.

A file is `DCAREC` and a 16-bit version, then frames. A frame is three 32-bit numbers (the sizes of
a `ScheduleRequest` and of a `ScheduleResponse`, and the CRC-32 of those two numbers and both
messages), then the messages. Numbers are little-endian.
"""

import os
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from google.protobuf.message import DecodeError

from dca.v1 import scheduler_pb2 as pb

__all__ = ["Recorder", "Recording", "RecordingError"]

_MAGIC, _VERSION = b"DCAREC", 1
_START = _MAGIC + _VERSION.to_bytes(2, "little")
_SIZES = struct.Struct("<II")
_HEAD_BYTES = _SIZES.size + 4
_MOST_FRAME_BYTES = 2**25


class RecordingError(Exception):
    """The message names the file and the cause."""


class Recording:
    """Iterates over (request, response) pairs, up to the last whole frame."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.whole_bytes = 0  # read so far
        self.is_cut_short = False  # known at the end

    def __iter__(self) -> Iterator[tuple[pb.ScheduleRequest, pb.ScheduleResponse]]:
        try:
            with self.path.open("rb") as file:
                self._check_start(file.read(len(_START)))
                for request, response in self._frames(file):
                    yield (
                        pb.ScheduleRequest.FromString(request),
                        pb.ScheduleResponse.FromString(response),
                    )
        except OSError as error:
            raise RecordingError(f"{self.path}: {error.strerror}") from None
        except DecodeError:
            raise self._damaged() from None

    def _check_start(self, start: bytes) -> None:
        if len(start) < len(_START) or not start.startswith(_MAGIC):
            raise RecordingError(f"{self.path}: this is not a dca-scheduler recording")
        if (version := int.from_bytes(start[len(_MAGIC) :], "little")) != _VERSION:
            raise RecordingError(f"{self.path}: format version {version} needs a newer release")
        self.whole_bytes = len(start)

    def _frames(self, file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
        while head := file.read(_HEAD_BYTES):
            sizes = head.ljust(_HEAD_BYTES, b"\0")[: _SIZES.size]
            request_bytes, response_bytes = _SIZES.unpack(sizes)
            if request_bytes + response_bytes > _MOST_FRAME_BYTES:
                raise self._damaged()
            body = file.read(request_bytes + response_bytes)
            if head != sizes + _checksum(sizes, body):
                # A crash leaves a short frame, or zeros where the disk never wrote.
                if any(chunk.strip(b"\0") for chunk in iter(lambda: file.read(2**16), b"")):
                    raise self._damaged()
                self.is_cut_short = True
                return
            yield body[:request_bytes], body[request_bytes:]
            self.whole_bytes += len(head) + len(body)

    def _damaged(self) -> RecordingError:
        return RecordingError(f"{self.path}: the frame at byte {self.whole_bytes} is damaged")


class Recorder:
    """Writes each frame straight through, so that a crash loses at most the last. Thread-safe."""

    def __init__(
        self, path: str | os.PathLike[str], most_bytes: int, *, append: bool = False
    ) -> None:
        self.path, self._most_bytes = Path(path), most_bytes
        self.stopped_because: str | None = None
        self._lock = threading.Lock()
        try:
            self._size = self._whole_bytes() if append else 0
            self._file = self.path.open("ab", buffering=0)
            self._file.truncate(self._size)
            self._size = self._size or self._file.write(_START)
        except OSError as error:
            raise RecordingError(f"cannot record to {self.path}: {error.strerror}") from None

    def _whole_bytes(self) -> int:
        earlier = Recording(self.path)
        if self.path.is_file() and self.path.stat().st_size:
            for _ in earlier:
                pass
        return earlier.whole_bytes

    def write(self, request: bytes, response: bytes) -> bool:
        """Add a frame, from its serialized messages. False: this call stopped the recording."""
        sizes, body = _SIZES.pack(len(request), len(response)), request + response
        frame = sizes + _checksum(sizes, body) + body
        with self._lock:
            if self.stopped_because is not None:
                return True
            try:
                if self._size + len(frame) > self._most_bytes:
                    self.stopped_because = f"it reached its limit of {self._most_bytes:,} bytes"
                elif self._file.write(frame) < len(frame):
                    self.stopped_because = "the disk is full"
            except OSError as error:
                self.stopped_because = str(error.strerror)
            self._size += len(frame)
            return self.stopped_because is None

    def close(self) -> None:
        with self._lock:
            self.stopped_because = self.stopped_because or "it was closed"
            self._file.close()


def _checksum(sizes: bytes, body: bytes) -> bytes:
    return zlib.crc32(body, zlib.crc32(sizes)).to_bytes(4, "little")
