"""`dca-sim replay`."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dca.recording import RecordedSlot, Recording
from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.output import publish
from dca_sim.client._units import carrier_warnings
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes import replay as replaying
from dca_sim.probes.cell_replay import CellReplayer
from dca_sim.report.document import Document, Plot, Table, figure
from dca_sim.report.terminal import progress, say, warn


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
    next(recording.entries(), None)  # a wrong file should fail before a server starts
    values = {"policy.name": policy} | options.parse_settings(settings)
    change = partial(options.set_fields, values=values) if policy or settings else None
    options.set_fields(changed := pb.ScheduleRequest(), values)
    warn(carrier_warnings(changed.cell.carrier_hz))
    with (
        connect(server, say) as endpoint,
        endpoint.client({}) as client,
        progress("Replaying") as show,
        ExitStack() as cell_clients,
    ):

        def entries() -> Iterator[tuple[pb.ScheduleRequest, pb.ScheduleResponse] | RecordedSlot]:
            size_bytes = file.stat().st_size
            for entry in recording.entries():
                show(recording.whole_bytes / max(size_bytes, 1))
                yield entry

        cells = CellReplayer(cell_clients, endpoint.cell_client, change)
        found = replaying.replay(entries(), client.send, change, cells)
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
    sections: list[Table | Plot] = [_totals(found)] if found.slots else []
    if rows:
        sections.append(Table("First differences", headers, rows, "", len(headers)))
    subtitle = f"{found.differing:,} of {found.frames:,} "
    if found.slots == found.frames > 0:
        subtitle += "slots differ."
    else:
        subtitle += f"frames{' and slots' * bool(found.slots)} differ. "
        subtitle += f"{found.budget_limited:,} more differ where a search ran out of budget."
    return Document(title=f"Replay of {file.name}", subtitle=subtitle, sections=sections)


def _totals(found: replaying.Replay) -> Table:
    rows = [
        [
            name,
            *(f"{count:,}" for count in (each.grants, each.retransmissions, each.new_bits)),
            f"{each.granted_prbs:,}",
            figure(each.layer_prbs / each.granted_prbs if each.granted_prbs else None),
        ]
        for name, each in (("Recorded", found.recorded_slots), ("Replayed", found.replayed_slots))
    ]
    headers = ("", "Grants", "Retransmissions", "New bits", "Blocks", "Layers")
    return Table("Slots", headers, rows, "Bits granted: only a run can tell what gets through.")
