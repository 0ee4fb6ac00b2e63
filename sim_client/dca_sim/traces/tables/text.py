"""A user's file as text, whatever program saved it."""

import codecs
from pathlib import Path

from dca_sim.client._errors import SimError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\xd4\xc3\xb2\xa1": "a pcap file; export it from Wireshark as CSV",
    b"\x0a\x0d\x0d\x0a": "a pcapng file; export it from Wireshark as CSV",
}


class FileError(SimError):
    def __init__(self, path: Path, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)

    def __str__(self) -> str:
        path, cause, line = self.args
        return f"{path}, line {line}: {cause}" if line else f"{path}: {cause}"


def read_text(path: Path) -> tuple[str, list[str]]:
    """Decode a file, and end its lines with a line feed. The notes matter where names are kept."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FileError(path, error.strerror or str(error)) from None
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise FileError(path, f"this is {kind}")
    encoding, notes = _wide_encoding(content), []
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise FileError(path, f"it starts as {encoding.upper()} but is damaged") from None
        # Headers and numbers are the same in every legacy code page. Names are not.
        notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252; check its names.")
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError(path, "this is not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None
