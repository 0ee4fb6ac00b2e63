"""Sending recorded requests again, and telling where the decisions differ."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from dca.recording import RecordedSlot
from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._errors import refusal_of
from dca_sim.probes import cell_replay

_Pair = tuple[pb.ScheduleRequest, pb.ScheduleResponse]
_FRAME_FIELDS = ("mode", "user_ids", "frame_length", "pilot_uses", "pilot_period")
_HOLD_FIELDS = ("held", "hold_remaining")
_GRANT_FIELDS = tuple(name for name in pb.Grants.DESCRIPTOR.fields_by_name if name != "sinr_db")
_MOST_SHOWN, _MOST_PRBS = 20, 275


@dataclass(frozen=True)
class Difference:
    position: int  # in the recording, from 0
    cell_id: str
    frame: int
    fields: list[str]
    recorded: str
    replayed: str


@dataclass
class SlotTotals:
    """Of one side's decisions."""

    grants: int = 0
    retransmissions: int = 0
    new_bits: int = 0
    granted_prbs: int = 0
    layer_prbs: int = 0  # a block counts once for each of its layers

    def add(self, grants: pb.Grants) -> None:
        columns = grants.prbs, grants.tbs_bits, grants.dmrs_port, grants.retransmission
        for prbs, tbs_bits, port, is_resent in zip(*columns, strict=False):
            self.grants += 1
            self.retransmissions += is_resent
            self.new_bits += tbs_bits * (not is_resent)
            self.granted_prbs += prbs * (port == 0)
            self.layer_prbs += prbs

    def add_pdsch(self, pdsch: cell_pb2.Pdsch) -> None:
        granted: set[int] = set()
        columns = pdsch.first_prb, pdsch.prbs, pdsch.layers, pdsch.tbs_bits, pdsch.transmission
        for first_prb, prbs, layers, tbs_bits, transmission in zip(*columns, strict=False):
            self.grants += 1
            self.retransmissions += transmission > 1
            self.new_bits += tbs_bits * (transmission == 1)
            self.layer_prbs += prbs * layers
            granted.update(range(first_prb, min(first_prb + prbs, _MOST_PRBS)))
        self.granted_prbs += len(granted)


@dataclass
class Replay:
    frames: int = 0  # slots too
    slots: int = 0
    differing: int = 0
    budget_limited: int = 0  # differ too, but a search ran out of budget: not counted as differing
    first_differences: list[Difference] = field(default_factory=list)
    recorded_slots: SlotTotals = field(default_factory=SlotTotals)
    replayed_slots: SlotTotals = field(default_factory=SlotTotals)

    def note(
        self, cell_id: str, frame: int, fields: list[str], recorded: str, replayed: str
    ) -> None:
        self.differing += 1
        if self.differing <= _MOST_SHOWN:
            self.first_differences.append(
                Difference(self.frames, cell_id, frame, fields, recorded, replayed)
            )


def _replay_slot(recorded: RecordedSlot, cells: cell_replay.CellReplayer, found: Replay) -> None:
    """Once one schedule differs, the recorded feedback is of other grants."""
    old, new = recorded.schedule, cells.send(recorded)
    if fields := cell_replay.differing_fields(old, new):
        cell_id = cells.cell_ids.get(recorded.stream, "")
        found.note(cell_id, old.slot, fields, cell_replay.in_words(old), cell_replay.in_words(new))
    found.frames += 1
    found.slots += 1
    found.recorded_slots.add_pdsch(old.pdsch)
    found.replayed_slots.add_pdsch(new.pdsch)


def replay(
    entries: Iterable[_Pair | RecordedSlot],
    send: Callable[[pb.ScheduleRequest], pb.ScheduleResponse],
    change: Callable[[pb.ScheduleRequest], None] | None,
    cells: cell_replay.CellReplayer,
) -> Replay:
    """With `change`, each cell carries its own new decisions along, so that holds still work."""
    found = Replay()
    previous: dict[str, pb.Decision] = {}
    for entry in entries:
        if isinstance(entry, RecordedSlot):
            _replay_slot(entry, cells, found)
            continue
        request, recorded = entry
        # The server that is asked now may have another default.
        decided_by = recorded.decision.policy or recorded.slot_decision.policy
        request.policy.name = request.policy.name or decided_by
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
                found.note(
                    request.cell_id, request.frame, fields, _in_words(recorded), _in_words(replayed)
                )
        found.frames += 1
        found.slots += request.HasField("slot")
        found.recorded_slots.add(recorded.slot_decision.grants)
        found.replayed_slots.add(replayed.slot_decision.grants)
    return found


def _differing_fields(recorded: pb.ScheduleResponse, replayed: pb.ScheduleResponse) -> list[str]:
    if recorded.error.code != replayed.error.code:
        return ["error"]
    if recorded.HasField("slot_decision"):
        return _differing_slot_fields(recorded.slot_decision, replayed.slot_decision)
    old, new = recorded.decision, replayed.decision
    is_same_policy = old.policy == new.policy
    names = _FRAME_FIELDS + _HOLD_FIELDS * is_same_policy
    fields = [name for name in names if getattr(old, name) != getattr(new, name)]
    return ["rate"] if is_same_policy and not fields and _differ(old.rate, new.rate) else fields


def _differing_slot_fields(old: pb.SlotDecision, new: pb.SlotDecision) -> list[str]:
    fields = [
        name
        for name in _GRANT_FIELDS
        if getattr(old.grants, name) != getattr(new.grants, name)
        and (name != "cdm_groups" or old.grants.cdm_groups)  # which an older recording lacks
    ]
    if (
        old.policy == new.policy
        and not fields
        and _differ(old.grants.sinr_db, new.grants.sinr_db, 1e-4)
    ):
        fields.append("sinr_db")
    return fields + ["sound_user_ids"] * (old.sound_user_ids != new.sound_user_ids)


def _differ(old: Iterable[float], new: Iterable[float], within: float = 0) -> bool:
    """Another CPU may round differently."""
    pairs = zip(old, new, strict=False)
    return not all(math.isclose(*pair, rel_tol=1e-6, abs_tol=within) for pair in pairs)


def _in_words(response: pb.ScheduleResponse) -> str:
    if response.HasField("error"):
        return str(refusal_of(response.error))
    if response.HasField("slot_decision"):
        return _groups_in_words(response.slot_decision.grants)
    decision = response.decision
    users = " ".join(map(str, decision.user_ids)) or "nobody"
    return f"{users} for {decision.frame_length}, {decision.pilot_uses} pilots"


def _groups_in_words(grants: pb.Grants) -> str:
    groups: dict[tuple[int, int], list[str]] = {}
    for user_id, first, prbs in zip(grants.user_id, grants.first_prb, grants.prbs, strict=False):
        groups.setdefault((first, first + prbs - 1), []).append(str(user_id))
    shown = (f"{' '.join(ids)} on {first}–{last}" for (first, last), ids in sorted(groups.items()))
    return "; ".join(shown) or "nobody"
