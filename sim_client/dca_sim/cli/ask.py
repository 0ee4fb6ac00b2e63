"""`dca-sim ask`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from google.protobuf import json_format

from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError, refusal_of
from dca_sim.client._units import carrier_warnings
from dca_sim.connection.connect import connect, needs_of
from dca_sim.connection.endpoint import Endpoint
from dca_sim.report.decision import decision_document, verdicts
from dca_sim.report.slot_decision import slot_decision_document, slot_verdicts
from dca_sim.report.terminal import say, warn
from dca_sim.traces.tables.text import apart
from dca_sim.traces.user_reports import read_request


def ask(
    server: Endpoint | None,
    file: Annotated[Path, typer.Argument(help="A CSV of user reports, or a request in JSON.")],
    antennas: Annotated[int | None, options.flag("antennas", "Needed with a CSV.")] = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    as_json: options.AsJson = False,
) -> None:
    """Get one decision, and see why each user is in or out."""
    request, notes = read_request(file, options.parse_columns(columns))
    notes, doubts = apart(notes)
    say(*notes)
    fields = {"cell.antennas": antennas, "policy.name": policy} | options.parse_settings(settings)
    options.set_fields(request, fields)
    if not request.HasField("cell"):
        raise SimError(f"{file} does not say how many antennas there are; give --antennas")
    warn(warnings := carrier_warnings(request.cell.carrier_hz) + doubts)
    in_slots, is_aged = request.HasField("slot"), bool(request.users.channel_age)
    needs = needs_of(request.policy.name, in_slots, is_aged, len(request.users.id), 1)
    with connect(server, say, needs) as endpoint, endpoint.client({}) as client:
        request.explain = True
        if (response := client.send(request)).HasField("error"):
            raise refusal_of(response.error)
        policies = {each.name: each for each in client.describe().policies}
    decision: pb.Decision | pb.SlotDecision
    if response.HasField("slot_decision"):
        decision, users = response.slot_decision, slot_verdicts(request, response)
        document = slot_decision_document(request.slot, decision, users)
    else:
        decision, chosen = response.decision, policies[response.decision.policy]
        has_estimates = chosen.uses_estimates and is_aged
        users = verdicts(request, response, chosen.needs_channel or has_estimates)
        document = decision_document(decision, users)
    result = json_format.MessageToDict(
        decision, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    publish(result | {"users": [*map(asdict, users)], "warnings": warnings}, document, as_json)
