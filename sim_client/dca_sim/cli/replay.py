"""`dca-sim replay`."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dca.recording import Recording
from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.output import publish
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes import replay as replaying
from dca_sim.report.document import Document, Table
from dca_sim.report.terminal import progress, say


def replay(
    server: Endpoint | None,
    file: Annotated[Path, typer.Argument(help="A recording.")],
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    check: Annotated[bool, options.flag("check", "Exit 3 if a decision differs.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Send a recording again, and show where decisions differ."""
    recording = Recording(file)
    next(iter(recording), None)  # a wrong file should fail before a server starts
    values = {"policy.name": policy} | options.parse_settings(settings)
    change = partial(options.set_fields, values=values) if policy or settings else None
    with (
        connect(server, say) as endpoint,
        endpoint.client({}) as client,
        progress("Replaying") as show,
    ):

        def frames() -> Iterator[tuple[pb.ScheduleRequest, pb.ScheduleResponse]]:
            size_bytes = file.stat().st_size
            for pair in recording:
                show(recording.whole_bytes / max(size_bytes, 1))
                yield pair

        found = replaying.replay(frames(), client.send, change)
    if recording.is_cut_short:
        say(f"{file.name} was cut short; its {found.frames:,} whole frames were read.")
    publish(asdict(found) | {"cut_short": recording.is_cut_short}, _document(file, found), as_json)
    if check and found.differing:
        raise typer.Exit(options.CHECK_FAILED)


def _document(file: Path, found: replaying.Replay) -> Document:
    headers = ("Cell", "Frame", "Differs in", "Recorded", "Replayed")
    rows = [
        (each.cell_id, str(each.frame), ", ".join(each.fields), each.recorded, each.replayed)
        for each in found.first_differences
    ]
    return Document(
        title=f"Replay of {file.name}",
        subtitle=(
            f"{found.differing:,} of {found.frames:,} frames differ. "
            f"{found.budget_limited:,} more differ where a search ran out of budget."
        ),
        sections=[Table("First differences", headers, rows, "", len(headers))] if rows else [],
    )
