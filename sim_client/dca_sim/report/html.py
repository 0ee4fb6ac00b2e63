"""A document as one HTML file that loads nothing else."""

import base64
from pathlib import Path

import jinja2

from dca_sim.report.document import Document, Plot
from dca_sim.report.files import write_file


def write_html(path: Path, document: Document) -> None:
    loader = jinja2.PackageLoader("dca_sim.report", ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters["base64"] = lambda content: base64.b64encode(content).decode()
    pages.tests["plot"] = lambda section: isinstance(section, Plot)
    page = pages.get_template("page.html").render(document=document)
    write_file(path, page.encode(errors="replace"))
