"""Showing a command's result in the forms that were asked for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dca_sim.report.document import Document, Plot
from dca_sim.report.html import write_html
from dca_sim.report.terminal import print_document, print_json, say


def publish(
    result: Mapping[str, Any],
    document: Document,
    as_json: bool,
    report: Path | None = None,
    plots: Callable[[], list[Plot]] = list,
) -> None:
    """Print first, so that a report that cannot be written does not lose the run."""
    if as_json:
        print_json(result)
    else:
        print_document(document)
    if report is not None:
        first, *rest = document.sections
        is_short = isinstance(first, Plot) or len(first.rows) <= 24
        sections = [first, *plots(), *rest] if is_short else [*plots(), first, *rest]
        write_html(report, replace(document, sections=sections))
        say(f"Report: {report.resolve()}")
