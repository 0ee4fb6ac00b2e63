"""Finding one slot or frame in a recording, and having the scheduler explain it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from dca.recording import RecordedSlot, Recording
from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import ScheduleRequest
from dca_sim.client._errors import SimError
from dca_sim.probes.cell_replay import differing_fields


def _numbered(path: Path) -> Iterator[tuple[str, int, ScheduleRequest | RecordedSlot]]:
    """Yield the cell's id and the slot of each entry that was not refused."""
    cell_ids: dict[int, str] = {}
    for entry in Recording(path).entries():
        if not isinstance(entry, RecordedSlot):
            if not entry[1].HasField("error"):
                yield entry[0].cell_id, entry[0].frame, entry[0]
        elif not entry.schedule.HasField("error"):
            cell_id = cell_ids.setdefault(entry.stream, entry.report.config.cell_id)
            yield cell_id, entry.report.slot, entry


def find_slot(
    path: Path, slot: int | None, cell_id: str | None, say: Callable[[str], None]
) -> ScheduleRequest | RecordedSlot:
    """Without a slot, it is the last that has a PDSCH."""
    found: dict[str, ScheduleRequest | RecordedSlot] = {}
    spans: dict[str, list[int]] = {}
    for its_cell, number, entry in _numbered(path):
        spans.setdefault(its_cell, [number, number])[1] = number
        has_pdsch = not isinstance(entry, RecordedSlot) or entry.report.HasField("downlink")
        is_wanted = has_pdsch if slot is None else number == slot
        if is_wanted and cell_id in (None, its_cell):
            found[its_cell] = entry
    if not found:
        held = "; ".join(
            f"{cell!r} from {first} to {last}" for cell, (first, last) in spans.items()
        )
        raise SimError(f"{path} has no such slot. It holds {held or 'nothing'}")
    if len(found) > 1:
        say(f"Warning: this is the first of the cells {', '.join(map(repr, found))}; see --cell.")
    return next(iter(found.values()))


def explain_slot(
    path: Path, wanted: RecordedSlot, step: Callable[[pb.SlotReport], pb.SlotSchedule]
) -> pb.SlotSchedule:
    """Play the stream again up to the slot. Reasons are true only of the very same schedules."""
    for _, slot, entry in _numbered(path):
        if not (isinstance(entry, RecordedSlot) and entry.stream == wanted.stream):
            continue
        _, report, recorded = entry
        if report.HasField("config"):  # the server that is asked now may have another default
            report.config.policy.name = report.config.policy.name or recorded.policy
        report.explain = slot == wanted.report.slot
        schedule = step(report)
        if fields := {*differing_fields(recorded, schedule)} - {"sinr_db", "precoders"}:
            raise SimError(
                f"in slot {slot} this scheduler's {min(fields)} is not the recorded one, so its "
                "reasons would not be true. Ask the --server or the --policy that was recorded"
            )
        if report.explain:
            return schedule
    raise SimError(f"{path} has changed while it was read")
