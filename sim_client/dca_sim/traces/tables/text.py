"""A user's file as text, whatever program saved it."""

import codecs
import io
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import BinaryIO

from dca_sim.client._errors import SimError
from dca_sim.traces.tables.kinds import binary_kind, text_kind

_MOST_BYTES, _MOST_WHOLE_BYTES, _PIECE_BYTES, _LONGEST_LINE = 2**34, 2**28, 2**20, 2**24
_LEGACY = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(SimError):
    def __init__(self, path: Path, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)

    def __str__(self) -> str:
        path, cause, line = self.args
        return f"{path}, line {line}: {cause}" if line else f"{path}: {cause}"


class Doubt(str):
    """A note of a guess that could be wrong. It names the flag that settles it."""

    __slots__ = ()


def apart(notes: list[str]) -> tuple[list[str], list[str]]:
    """Return the plain notes, and the doubts."""
    doubts = [str(note) for note in notes if isinstance(note, Doubt)]
    return [note for note in notes if not isinstance(note, Doubt)], doubts


@lru_cache(maxsize=1)
def _piped(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MOST_WHOLE_BYTES + 1)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A pipe is kept, so that it can be read again."""
    try:
        is_piped = path.is_fifo() or path.is_char_device()
        size = len(_piped(path)) if is_piped else path.stat().st_size
        if size > (most := _MOST_WHOLE_BYTES if is_piped else _MOST_BYTES):
            raise FileError(path, f"it has over {most >> 20:,} MiB; take a part of it")
        with io.BytesIO(_piped(path)) if is_piped else path.open("rb") as file:
            yield file
    except OSError as error:
        raise FileError(path, error.strerror or str(error)) from None


def read_text(path: Path) -> tuple[str, list[str]]:
    """Return a small file whole. The notes matter where names are kept."""
    with opened(path) as file:
        if file.seek(0, io.SEEK_END) > _MOST_WHOLE_BYTES:
            raise FileError(path, f"it has over {_MOST_WHOLE_BYTES >> 20} MiB")
        is_legacy = _encoding_of(path, file) == _LEGACY
    note = f"{path.name} is not UTF-8, and was read as Windows-1252; check its names."
    return "".join(text_pieces(path)), [note] * is_legacy


def text_pieces(path: Path) -> Iterator[str]:
    """Decode a file bit by bit, and end its lines with a line feed."""
    with opened(path) as file:
        encoding = _encoding_of(path, file)
        errors = "replace" if encoding == _LEGACY else "strict"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        held, content = "", b"?"
        while content:
            try:
                text = held + decoder.decode(content := file.read(_PIECE_BYTES), final=not content)
            except UnicodeError:
                raise FileError(path, f"it starts as {encoding.upper()} but is damaged") from None
            if "\0" in text:
                raise FileError(path, "it is binary, and of no format that is read")
            end = len(text.rstrip("\x1a"))
            if content:  # a line's end may go on in the next piece
                end = max(len(text.rstrip("\r\x1a")), len(text) - 64)
            text, held = text[:end].replace("\ufeff", ""), text[end:]
            yield text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def text_lines(path: Path) -> Iterator[str]:
    rest = ""
    for piece in text_pieces(path):
        *lines, rest = (rest + piece).split("\n")
        yield from (line + "\n" for line in lines)
        if len(rest) > _LONGEST_LINE:
            raise FileError(path, f"a line has over {_LONGEST_LINE:,} characters")
    if rest:
        yield rest


def text_start(path: Path) -> str:
    """Return enough to tell a format and find a header by, within csv's limit for a field."""
    return next(text_pieces(path))[: 2**17 - 1]


def table_start(path: Path) -> str:
    if kind := text_kind(start := text_start(path)):
        raise FileError(path, f"this is {kind}")
    return start


def _encoding_of(path: Path, file: BinaryIO) -> str:
    file.seek(0)
    if kind := binary_kind(start := file.read(400)):
        raise FileError(path, f"this is {kind}")
    file.seek(0)
    status = path.stat()
    return _wide_encoding(start) or _narrow_encoding(
        path, start, status.st_size, status.st_ctime_ns
    )


@lru_cache(maxsize=8)
def _narrow_encoding(path: Path, *_version: object) -> str:
    """It takes a pass over the file. Headers and numbers are the same in every legacy code page."""
    try:
        with opened(path) as file:
            deque(codecs.iterdecode(iter(partial(file.read, _PIECE_BYTES), b""), "utf-8"), 0)
    except UnicodeDecodeError:
        return _LEGACY
    return "utf-8"


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None
