"""Recordings of requests and their responses. The names in `__all__` are public.

A file is `DCAREC` and a 16-bit version, then frames. A frame is three 32-bit numbers (the sizes of
a `ScheduleRequest` and of a `ScheduleResponse`, and the CRC-32 of those two numbers and both
messages), then the messages. Numbers are little-endian.

Version 2 may also hold the slots of cell streams. Such a frame's first size has its top bit set.
Its messages are a `SlotReport`, after a 64-bit number for its stream, and a `SlotSchedule`. A file
stays of version 1 until it gets one.
"""

import os
import struct
import threading
import zlib
from collections.abc import Iterator
from itertools import starmap
from pathlib import Path
from typing import BinaryIO, NamedTuple

from google.protobuf.message import DecodeError

from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb

__all__ = ["RecordedSlot", "Recorder", "Recording", "RecordingError"]

_MAGIC, _VERSION, _WITH_STREAMS = b"DCAREC", 1, 2
_START = _MAGIC + _VERSION.to_bytes(2, "little")
_OF_A_STREAM, _NUMBER_BYTES = 2**31, 8
_SIZES = struct.Struct("<II")
_HEAD_BYTES = _SIZES.size + 4
_MOST_FRAME_BYTES = 2**25
_Pair = tuple[pb.ScheduleRequest, pb.ScheduleResponse]


class RecordedSlot(NamedTuple):
    stream: int  # tells the file's cell streams apart
    report: cell_pb2.SlotReport
    schedule: cell_pb2.SlotSchedule


class RecordingError(Exception):
    """The message names the file and the cause."""


class Recording:
    """Iterates over (request, response) pairs, up to the last whole frame."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.whole_bytes = 0  # read so far
        self.is_cut_short = False  # known at the end

    def __iter__(self) -> Iterator[_Pair]:
        return (entry for entry in self.entries() if not isinstance(entry, RecordedSlot))

    def entries(self) -> Iterator[_Pair | RecordedSlot]:
        """Iterate over the slots of cell streams too, in the file's order."""
        try:
            with self.path.open("rb") as file:
                self._check_start(file.read(len(_START)))
                yield from starmap(_parsed, self._frames(file))
        except OSError as error:
            raise RecordingError(f"{self.path}: {error.strerror}") from None
        except DecodeError:
            raise self._damaged() from None

    def _check_start(self, start: bytes) -> None:
        if len(start) < len(_START) or not start.startswith(_MAGIC):
            raise RecordingError(f"{self.path}: this is not a dca-scheduler recording")
        if (version := int.from_bytes(start[len(_MAGIC) :], "little")) not in (
            _VERSION,
            _WITH_STREAMS,
        ):
            raise RecordingError(f"{self.path}: format version {version} needs a newer release")
        self.whole_bytes = len(start)

    def _frames(self, file: BinaryIO) -> Iterator[tuple[bool, bytes, bytes]]:
        while head := file.read(_HEAD_BYTES):
            sizes = head.ljust(_HEAD_BYTES, b"\0")[: _SIZES.size]
            first_size, response_bytes = _SIZES.unpack(sizes)
            is_of_a_stream, request_bytes = divmod(first_size, _OF_A_STREAM)
            if request_bytes + response_bytes > _MOST_FRAME_BYTES:
                raise self._damaged()
            body = file.read(request_bytes + response_bytes)
            if head != sizes + _checksum(sizes, body):
                # A crash leaves a short frame, or zeros where the disk never wrote.
                if any(chunk.strip(b"\0") for chunk in iter(lambda: file.read(2**16), b"")):
                    raise self._damaged()
                self.is_cut_short = True
                return
            yield bool(is_of_a_stream), body[:request_bytes], body[request_bytes:]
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
        self._lock, self._has_streams = threading.Lock(), False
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
        return self._write(0, request, response)

    def write_slot(self, stream: int, report: bytes, schedule: bytes) -> bool:
        """As `write`, for a slot of the cell stream that has this 64-bit number."""
        return self._write(
            _OF_A_STREAM, stream.to_bytes(_NUMBER_BYTES, "little") + report, schedule
        )

    def _raise_version(self) -> None:
        with self.path.open("r+b") as file:  # our own handle can only append
            file.write(_MAGIC + _WITH_STREAMS.to_bytes(2, "little"))
        self._has_streams = True

    def _write(self, kind: int, request: bytes, response: bytes) -> bool:
        sizes, body = _SIZES.pack(kind + len(request), len(response)), request + response
        frame = sizes + _checksum(sizes, body) + body
        with self._lock:
            if self.stopped_because is not None:
                return True
            try:
                if kind and not self._has_streams:
                    self._raise_version()
                if self._size + len(frame) > self._most_bytes:
                    self.stopped_because = f"it reached its limit of {self._most_bytes:,} bytes"
                elif len(body) > _MOST_FRAME_BYTES:
                    self.stopped_because = f"a frame was over {_MOST_FRAME_BYTES:,} bytes"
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


def _parsed(is_of_a_stream: bool, request: bytes, response: bytes) -> _Pair | RecordedSlot:
    if not is_of_a_stream:
        return pb.ScheduleRequest.FromString(request), pb.ScheduleResponse.FromString(response)
    stream = int.from_bytes(request[:_NUMBER_BYTES], "little")
    report = cell_pb2.SlotReport.FromString(request[_NUMBER_BYTES:])
    return RecordedSlot(stream, report, cell_pb2.SlotSchedule.FromString(response))


def _checksum(sizes: bytes, body: bytes) -> bytes:
    return zlib.crc32(body, zlib.crc32(sizes)).to_bytes(4, "little")
