"""Output files, written whole or not at all."""

import csv
import io
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dca_sim.client._errors import SimError


def check_writable(*paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Fail before a long run, not after it."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, paths):
        if path.resolve() in taken and not path.is_char_device():
            raise SimError(f"cannot write {path}: this command also reads or writes it")
        taken.add(path.resolve())
        folder = next((each for each in path.resolve().parents if each.exists()), path)
        if path.is_dir():
            raise SimError(f"cannot write {path}: it is a folder")
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise SimError(f"cannot write {path}: {folder} is no writable folder")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once all is written."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as device:
                yield device
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SimError(f"cannot write {path}: {error.strerror}") from None


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_csv(path: Path, rows: Iterable[Sequence[str | float | None]]) -> None:
    def as_text(cell: str | float | None) -> str | float | None:
        """A spreadsheet would run a text that starts like a formula."""
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(as_text, row) for row in rows)
    write_file(path, text.getvalue().encode(errors="replace"))
