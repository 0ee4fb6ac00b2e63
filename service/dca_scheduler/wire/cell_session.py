"""One cell's reports and schedules, as the contract's messages."""

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.engine import CellEngine, CellOutcome
from dca_scheduler.cell.grants import PDSCH_COLUMNS
from dca_scheduler.request import limits
from dca_scheduler.request.errors import refusal
from dca_scheduler.wire.decode_config import cell_settings
from dca_scheduler.wire.decode_report import ReportReader


class CellSession:
    def __init__(self, default_policy: str) -> None:
        self._default_policy = default_policy
        self.engine: CellEngine | None = None  # from the first good report on
        self._first_slot = self._last_slot = 0

    def step(self, message: pb.SlotReport) -> tuple[pb.SlotSchedule, CellOutcome]:
        """A bad report raises `InvalidRequestError`, and changes nothing."""
        engine, has_config = self.engine, message.HasField("config")
        settings = engine.settings if engine else None
        if has_config:
            settings = cell_settings(message.config, settings, self._default_policy)
        if settings is None:
            raise refusal("config", "missing", "set in a stream's first report")
        first_slot = self._first_slot if engine else message.slot
        if engine and not self._last_slot < message.slot < first_slot + limits.CELL_SLOTS:
            allowed = f"after the last report's, {self._last_slot}, and within 2^50 of the first's"
            raise refusal("slot", message.slot, allowed)
        report = ReportReader(settings, engine.roster.ues if engine else {}, first_slot).read(
            message
        )
        self.engine = engine = engine or CellEngine(settings)
        self._first_slot, self._last_slot = first_slot, message.slot
        outcome = engine.step(report)
        schedule = pb.SlotSchedule(slot=message.slot, unknown_ue_news=report.unknown_ue_news)
        self._write(outcome, schedule)
        if has_config:
            schedule.policy = settings.policy.name
        if message.explain:
            schedule.ues.extend(pb.UeStatus(**status._asdict()) for status in engine.statuses())
        return schedule, outcome

    def _write(self, outcome: CellOutcome, schedule: pb.SlotSchedule) -> None:
        if len(outcome.grants):
            pdsch = schedule.pdsch
            for name, column in zip(
                PDSCH_COLUMNS, zip(*outcome.grants.tolist(), strict=True), strict=False
            ):
                getattr(pdsch, name).extend(column)
            pdsch.precoders = outcome.precoders.tobytes()
        schedule.sound.extend(outcome.sounded_ids.tolist())
        for ue_id, process, result, slot in outcome.abandoned.tolist():
            abandoned = schedule.abandoned
            abandoned.ue.append(ue_id)
            abandoned.process.append(process)
            abandoned.result.append(result)
            abandoned.slot.append(slot + self._first_slot)
