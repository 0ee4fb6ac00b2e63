"""Sending recorded requests again, and telling where the decisions differ."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._errors import refusal_of

_Pair = tuple[pb.ScheduleRequest, pb.ScheduleResponse]
_FRAME_FIELDS = ("mode", "user_ids", "frame_length", "pilot_uses", "pilot_period")
_HOLD_FIELDS = ("held", "hold_remaining")
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Difference:
    position: int  # in the recording, from 0
    cell_id: str
    frame: int
    fields: list[str]
    recorded: str
    replayed: str


@dataclass
class Replay:
    frames: int = 0
    differing: int = 0
    budget_limited: int = 0  # differ too, but a search ran out of budget: not counted as differing
    first_differences: list[Difference] = field(default_factory=list)


def replay(
    frames: Iterable[_Pair],
    send: Callable[[pb.ScheduleRequest], pb.ScheduleResponse],
    change: Callable[[pb.ScheduleRequest], None] | None,
) -> Replay:
    """With `change`, each cell carries its own new decisions along, so that holds still work."""
    found = Replay()
    previous: dict[str, pb.Decision] = {}
    for request, recorded in frames:
        # The server that is asked now may have another default.
        request.policy.name = request.policy.name or recorded.decision.policy
        if change is not None:
            change(request)
            if request.cell_id in previous and request.HasField("previous"):
                request.previous.CopyFrom(previous[request.cell_id])
        replayed = send(request)
        previous[request.cell_id] = replayed.decision
        if fields := _differing_fields(recorded, replayed):
            is_decided = recorded.HasField("decision") and replayed.HasField("decision")
            ran_out = recorded.decision.budget_exhausted or replayed.decision.budget_exhausted
            if is_decided and ran_out:
                found.budget_limited += 1
            else:
                found.differing += 1
                if found.differing <= _MOST_SHOWN:
                    where = (found.frames, request.cell_id, request.frame)
                    both = (_in_words(recorded), _in_words(replayed))
                    found.first_differences.append(Difference(*where, fields, *both))
        found.frames += 1
    return found


def _differing_fields(recorded: pb.ScheduleResponse, replayed: pb.ScheduleResponse) -> list[str]:
    if recorded.error.code != replayed.error.code:
        return ["error"]
    old, new = recorded.decision, replayed.decision
    is_same_policy = old.policy == new.policy
    names = _FRAME_FIELDS + _HOLD_FIELDS * is_same_policy
    fields = [name for name in names if getattr(old, name) != getattr(new, name)]
    if is_same_policy and not fields:
        pairs = zip(old.rate, new.rate, strict=False)
        # Another CPU may round differently.
        if not all(math.isclose(first, second, rel_tol=1e-6) for first, second in pairs):
            return ["rate"]
    return fields


def _in_words(response: pb.ScheduleResponse) -> str:
    if response.HasField("error"):
        return str(refusal_of(response.error))
    decision = response.decision
    users = " ".join(map(str, decision.user_ids)) or "nobody"
    return f"{users} for {decision.frame_length}, {decision.pilot_uses} pilots"
