"""`dca-sim ask`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from google.protobuf import json_format

from dca.recording import RecordedSlot
from dca.v1 import scheduler_pb2 as pb
from dca_sim.cli import options
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError, refusal_of
from dca_sim.client._units import carrier_warnings
from dca_sim.connection.connect import connect, needs_of
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.recordings import is_recording
from dca_sim.probes.recorded_slot import explain_slot, find_slot
from dca_sim.report.cell_decision import cell_decision_document, ue_verdicts
from dca_sim.report.decision import decision_document, verdicts
from dca_sim.report.slot_decision import slot_decision_document, slot_verdicts
from dca_sim.report.terminal import say, warn
from dca_sim.traces.tables.text import apart
from dca_sim.traces.user_reports import read_request
from dca_sim.world.own_scheduler import OwnScheduler

_Verdict = TypeVar("_Verdict")


def ask(
    server: Endpoint | None,
    file: Annotated[
        Path, typer.Argument(help="A recording, a CSV of user reports, or a request in JSON.")
    ],
    antennas: Annotated[int | None, options.flag("antennas", "Needed with a CSV.")] = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    as_json: options.AsJson = False,
    slot: Annotated[int | None, options.flag("slot", "Of a recording. Default: its last.")] = None,
    ue: Annotated[int | None, options.flag("ue", "Show only the UE of this id.")] = None,
    cell: Annotated[str | None, options.flag("cell", "Of a recording that has several.")] = None,
) -> None:
    """Get one decision, and see why each user is in or out."""
    notes: list[str] = []
    if is_recording(file):
        request = find_slot(file, slot, cell, say)
    elif slot is None and cell is None:
        request, notes = read_request(file, options.parse_columns(columns))
    else:
        raise SimError(f"--slot and --cell are for a recording, and {file} is none")
    if isinstance(request, RecordedSlot):
        if antennas or settings or (policy and ":" not in policy):
            raise SimError(
                "a recorded cell stream is explained as it ran; to change it, use replay"
            )
        return _ask_stream(server, file, request, policy, ue, as_json)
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
        users = _only(ue, {user.id: user for user in users})
        document = slot_decision_document(request.slot, decision, users)
    else:
        decision, chosen = response.decision, policies[response.decision.policy]
        has_estimates = chosen.uses_estimates and is_aged
        users = verdicts(request, response, chosen.needs_channel or has_estimates)
        users = _only(ue, {user.id: user for user in users})
        document = decision_document(decision, users)
    result = json_format.MessageToDict(
        decision, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return publish(
        result | {"users": [*map(asdict, users)], "warnings": warnings}, document, as_json
    )


def _ask_stream(
    server: Endpoint | None,
    file: Path,
    wanted: RecordedSlot,
    own_policy: str | None,
    ue: int | None,
    as_json: bool,
) -> None:
    if own_policy:
        schedule = explain_slot(file, wanted, OwnScheduler(own_policy).step)
    else:
        with connect(server, say, ["cells"]) as endpoint, endpoint.cell_client() as client:
            schedule = explain_slot(file, wanted, client.step)
    ues = _only(ue, {each["id"]: each for each in ue_verdicts(schedule)})
    publish({"slot": schedule.slot, "users": ues}, cell_decision_document(schedule, ues), as_json)


def _only(ue: int | None, by_id: dict[int, _Verdict]) -> list[_Verdict]:
    if ue is not None and ue not in by_id:
        known = f"{len(by_id)}, from {min(by_id)} to {max(by_id)}" if by_id else "none"
        raise SimError(f"the scheduler names no UE {ue} in this slot; it names {known}")
    return [*by_id.values()] if ue is None else [by_id[ue]]
