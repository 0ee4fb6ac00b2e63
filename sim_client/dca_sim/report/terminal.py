"""Documents and progress in the terminal. Only results go to standard output."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table as RichTable

from dca_sim.report.document import Document, Table, printable

_LOG_PROGRESS_S = 10


def plain_console() -> Console:
    """Return a console that takes no text for markup, and crops nothing in a pipe."""
    width = None if sys.stdout.isatty() else 160
    return Console(markup=False, emoji=False, highlight=False, width=width)


def warn(warnings: Iterable[str]) -> None:
    say(*(f"Warning: {warning}" for warning in warnings))


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def rich_table(table: Table) -> RichTable:
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for position, header in enumerate(table.headers):
        is_text = position < table.text_columns
        shown.add_column(printable(header), justify="left" if is_text else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(printable, row))
    return shown


def print_document(document: Document) -> None:
    console = plain_console()
    console.print(printable(document.title), style="bold")
    console.print(printable(document.subtitle))
    if document.headlines:
        console.print()
    for label, value, unit in document.headlines:
        console.print(printable(f"  {label:<22}{value:>10}  {unit}"))
    for whole in (section for section in document.sections if isinstance(section, Table)):
        table = (whole.brief or whole).without_empty_columns()
        if whole.brief and not table.rows:
            continue
        console.print(f"\n{printable(table.title)}", style="bold")
        console.print(rich_table(table))
        if table.caption:
            console.print(printable(table.caption), style="dim")
    for warning in document.warnings:
        console.print(f"\nWarning: {printable(warning)}", style="yellow", soft_wrap=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done: a bar in a terminal, else a line now and then."""
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
            task = bar.add_task(label, total=1)
            yield lambda done: bar.update(task, completed=done)
        return
    said_s = time.monotonic()

    def log(done: float) -> None:
        nonlocal said_s
        if time.monotonic() - said_s > _LOG_PROGRESS_S:
            said_s = time.monotonic()
            say(f"{label}: {done:.0%}")

    yield log
