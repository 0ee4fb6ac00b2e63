"""`dca-sim reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from dca_sim.cli import options
from dca_sim.cli.options import flag
from dca_sim.cli.output import publish
from dca_sim.connection.connect import checked
from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments import paper
from dca_sim.experiments.paper.study import FULL, QUICK
from dca_sim.report.files import check_writable
from dca_sim.report.terminal import progress, say


def reproduce(
    server: Endpoint | None,
    quick: Annotated[bool, flag("quick", "Short runs on one seed: rough figures.")] = False,
    report: Annotated[Path, flag("report", "Where the figures go.")] = Path("reproduce.html"),
    as_json: options.AsJson = False,
) -> None:
    """Redraw the paper's figures, and test its claims."""
    from dca_sim.report import reproduction as shown  # Matplotlib is slow to import

    check_writable(report)
    effort = QUICK if quick else FULL
    with progress("Reproducing") as show:
        findings = paper.reproduce(effort, checked(server, say), show)
    document = shown.reproduction_document(findings, effort)
    publish(asdict(findings), document, as_json, report, lambda: shown.reproduction_plots(findings))
