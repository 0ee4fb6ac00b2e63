"""One cell's reports and schedules, as the contract's bytes."""

from collections.abc import Callable

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.engine import CellEngine
from dca_scheduler.cell.plugins import set_priorities, undone_on_error
from dca_scheduler.cell.roster import most_ues
from dca_scheduler.cell.settings import CellSettings, UeSettings
from dca_scheduler.kernels.budget import now_ns
from dca_scheduler.kernels.jit import Table
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError, refusal
from dca_scheduler.slots.plugins import SlotPolicyPlugin
from dca_scheduler.wire.decode_config import cell_settings, ue_settings
from dca_scheduler.wire.decode_report import RARE_FIELDS, outline
from dca_scheduler.wire.report_refusals import refusal_of
from dca_scheduler.wire.slot_answer import DECIDE, ONLY_CHECK, TAKE_IN, answer_report
from dca_scheduler.wire.stream_state import DIRECTORY, changed_directory, new_stream
from dca_scheduler.wire.writers import Bytes

_NOBODY = np.zeros(0, DIRECTORY)
_FEW_ENTRIES = f"at most {limits.REPORT_ENTRIES}, by the limit report_entries"
# A schedule's bytes, its grants, and the time that it took.
Answer = tuple[bytes, Table, int]


class OversizedReportError(InvalidRequestError):
    """It is too large even to be parsed."""


class CellSession:
    def __init__(
        self,
        default_policy: str,
        claim: Callable[[int], None] = lambda _: None,
        plugin: SlotPolicyPlugin | None = None,
    ) -> None:
        """`claim` is told how many bytes the cell is about to hold, and may raise. `plugin` takes
        the place of any policy that a report names."""
        self._default_policy, self._claim, self._plugin = default_policy, claim, plugin
        self.engine: CellEngine | None = None  # from the first good report on
        self._tables: tuple[Table, ...] = ()  # those of `answer_report`

    def step(self, message: bytes | memoryview) -> Answer:
        """A bad report raises `InvalidRequestError` or `DecodeError`, and changes nothing."""
        started_ns, wire = now_ns(), np.frombuffer(message, np.uint8)
        if self.engine is not None:
            fault, schedule, grants, compute_ns = self._answer(self.engine, wire, started_ns)
            if not fault:
                return schedule.tobytes(), grants, compute_ns
        _check_size(wire)
        return self._step_through_protobuf(pb.SlotReport.FromString(bytes(message)), started_ns)

    def _answer(
        self, engine: CellEngine, wire: Bytes, started_ns: int
    ) -> tuple[int, Bytes, Table, int]:
        tables, arrays = self._tables, engine.roster.arrays
        if engine.plugin is None:
            return answer_report(wire, tables, arrays, TAKE_IN | DECIDE, started_ns)
        with undone_on_error(engine.roster.memory):
            if (taken := answer_report(wire, tables, arrays, TAKE_IN, started_ns))[0]:
                return taken
            set_priorities(engine, int(tables[0][0]["first_slot"]))
        return answer_report(wire, tables, arrays, DECIDE, started_ns)

    def _step_through_protobuf(self, report: pb.SlotReport, started_ns: int) -> Answer:
        """For a report that changes the cell, asks for reasons, has an unusual form, or is bad."""
        settings, ues = self._read_settings(report)
        released = [*report.released]
        has_config, explains = report.HasField("config"), report.explain
        known_ids = self._known_of(released)
        engine = self.engine or CellEngine(settings, self._plugin)
        stream, directory = self._tables[:2] or (new_stream(settings, report.slot), _NOBODY)
        directory = changed_directory(directory, known_ids, ues)
        _check_room(len(directory), settings)
        _check_size(wire := _usual_form(report))
        tables = stream, directory, engine.grids, *engine.scratch
        if answer_report(wire, tables, engine.roster.arrays, ONLY_CHECK, 0)[0]:
            raise refusal_of(report, stream[0], directory)
        engine.roster.make_room(len(directory), self._claim)
        engine.change(settings, known_ids, ues)
        directory["row"] = np.argsort(engine.roster.memory.ues["id"])
        self.engine, self._tables = engine, (stream, directory, engine.grids, *engine.scratch)
        _, content, grants, compute_ns = self._answer(engine, wire, started_ns)
        schedule = pb.SlotSchedule.FromString(content.tobytes())
        schedule.unknown_ue_news += len(released) - len(known_ids)
        schedule.policy = settings.policy.name * has_config
        schedule.ues.extend(
            pb.UeStatus(**ue._asdict()) for ue in (engine.statuses() if explains else ())
        )
        return schedule.SerializeToString(), grants, compute_ns

    def _read_settings(self, report: pb.SlotReport) -> tuple[CellSettings, list[UeSettings]]:
        settings = self.engine.settings if self.engine else None
        if report.HasField("config"):
            settings = cell_settings(report.config, settings, self._default_policy)
        if settings is None:
            raise refusal("config", "missing", "set in a stream's first report")
        if len(report.ues) > limits.REPORT_ENTRIES:
            raise refusal("ues", f"{len(report.ues)} entries long", _FEW_ENTRIES)
        return settings, [ue_settings(ue, place, settings) for place, ue in enumerate(report.ues)]

    def _known_of(self, ue_ids: list[int]) -> list[int]:
        rows = self.engine.roster.rows if self.engine else {}
        return [ue_id for ue_id in dict.fromkeys(ue_ids) if ue_id in rows]


def slot_of(message: bytes | memoryview) -> int:
    """Return the slot of a report that may be bad, or too large to parse; 0 if it has none."""
    return int(outline(np.frombuffer(message, np.uint8))[0])


def _check_size(wire: Bytes) -> None:
    """Before protobuf sees it, which takes a hundred bytes for a part of two."""
    _, entries, other_bytes = outline(wire)
    if entries > limits.REPORT_ENTRIES:
        raise OversizedReportError(refusal("csi or srs", f"{entries} entries long", _FEW_ENTRIES))
    if other_bytes > limits.REPORT_BYTES:
        allowed = f"at most {limits.REPORT_BYTES}, by the limit report_bytes"
        field = "the report beside its csi and srs"
        raise OversizedReportError(refusal(field, f"{other_bytes} bytes long", allowed))


def _check_room(ues: int, settings: CellSettings) -> None:
    if ues > (most := most_ues(settings)):
        limit = "cell_ues" if most == limits.CELL_UES else "cell_bytes"
        raise refusal("the number of UEs", ues, f"at most {most}, by the limit {limit}")


def _usual_form(report: pb.SlotReport) -> Bytes:
    """Leave in the report only what kernels read, and return its bytes."""
    for field in RARE_FIELDS:
        report.ClearField(field)
    report.DiscardUnknownFields()
    return np.frombuffer(report.SerializeToString(), np.uint8)
