"""`dca-sim ask`."""

from pathlib import Path
from typing import Annotated

import typer
from google.protobuf import json_format

from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError, decision_of
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.report.document import Document, Table, figure
from dca_sim.report.terminal import say
from dca_sim.traces.user_reports import read_request


def ask(
    server: Endpoint | None,
    file: Annotated[Path, typer.Argument(help="A CSV of user reports, or a request in JSON.")],
    antennas: Annotated[int | None, options.flag("antennas", "Needed with a CSV.")] = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Get one decision."""
    request, notes = read_request(file)
    say(*notes)
    fields = {"cell.antennas": antennas, "policy.name": policy} | options.parse_settings(settings)
    options.set_fields(request, fields)
    if not request.HasField("cell"):
        raise SimError(f"{file} does not say how many antennas there are; give --antennas")
    with connect(server, say) as endpoint, endpoint.client({}) as client:
        decision = decision_of(client.send(request))
    result = json_format.MessageToDict(
        decision, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    publish(result, _document(decision), as_json)


def _document(decision: pb.Decision) -> Document:
    periods = [f"{period:,}" for period in decision.pilot_period] or ["–"] * len(decision.rate)
    rows = list(zip(map(str, decision.user_ids), map(figure, decision.rate), periods, strict=True))
    mode = pb.Mode.Name(decision.mode).removeprefix("MODE_").replace("_", "-").lower()
    flags = [name for name in ("optimal", "held", "budget_exhausted") if getattr(decision, name)]
    return Document(
        title=", ".join([f"{decision.policy}: {mode} frame", *flags]),
        subtitle=f"{decision.frame_length:,} channel uses, {decision.pilot_uses:,} of them pilots.",
        sections=[Table("Users to serve", ("User", "Rate", "Pilot period"), rows)] if rows else [],
    )
