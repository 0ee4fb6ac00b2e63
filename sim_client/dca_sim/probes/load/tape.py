"""A *tape* is one cell's reports, which each stream of a load test plays over and over.

The slots count on from lap to lap. HARQ feedback is not from the tape: it follows the answers.
"""

import copy
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, NamedTuple

from dca._framing import varint
from dca.recording import RecordedSlot, Recording
from dca.v1 import cell_pb2 as pb
from dca_sim.client._errors import SimError
from dca_sim.scenarios.inputs import Inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import LibraryScheduler, SlotScheduler

_TIMED_FIELDS: Final = ("slot", "config", "harq", "csi", "srs")
_MOST_BYTES = 2**28
_FEEDBACK_SLOTS = 9  # from a report to the one with its feedback, as in `nr`
_TRANSMISSIONS_TO_A_NACK = 10
_FIRST_SLOT = 2**20  # so that no measurement is from before slot 0


class _Listening:
    """A scheduler that keeps the reports."""

    def __init__(self, scheduler: SlotScheduler) -> None:
        self.policy, self._step = scheduler.policy, scheduler.step
        self.reports: list[pb.SlotReport] = []
        self.size_bytes = 0

    def step(self, report: pb.SlotReport) -> pb.SlotSchedule:
        self.reports.append(report)
        self.size_bytes += report.ByteSize()
        return self._step(report)


def emulated_reports(inputs: Inputs) -> list[pb.SlotReport]:
    """A large cell's run is cut short."""
    listening = _Listening(LibraryScheduler(inputs.scenario))
    emulation = SlotEmulation(inputs, listening)  # type: ignore[arg-type]

    def stop_when_full(*_: object) -> None:
        emulation.ends_at *= listening.size_bytes < _MOST_BYTES

    emulation.run([stop_when_full])
    return listening.reports


def recorded_reports(path: Path) -> list[pb.SlotReport]:
    """Return the good reports of the recording's first cell stream."""
    reports, size_bytes, stream = list[pb.SlotReport](), 0, None
    for entry in Recording(path).entries():
        if not isinstance(entry, RecordedSlot) or entry.schedule.HasField("error"):
            continue
        if stream in (None, entry.stream):
            stream, size_bytes = entry.stream, size_bytes + entry.report.ByteSize()
            reports.append(entry.report)
        if size_bytes > _MOST_BYTES:
            break
    if not reports or not reports[0].HasField("config"):
        raise SimError(f"{path} holds no cell stream from its start")
    return reports


class _Measurement(NamedTuple):
    tag: bytes
    timeless: bytes
    age_slots: int


class _TapedSlot(NamedTuple):
    timeless: bytes
    measurements: list[_Measurement]


def _taped(report: pb.SlotReport) -> _TapedSlot:
    rest, measurements = copy.deepcopy(report), []
    for name, entries in (("csi", rest.csi), ("srs", rest.srs)):
        tag = pb.SlotReport(**{name: [{}]}).SerializeToString()[:1]  # type: ignore[arg-type]
        for entry in entries:
            age_slots, entry.slot = min(report.slot - entry.slot, _FIRST_SLOT), 0
            measurements.append(_Measurement(tag, entry.SerializeToString(), age_slots))
    for field in _TIMED_FIELDS:
        rest.ClearField(field)
    if rest.HasField("buffers"):
        rest.buffers.ClearField("before_slot")
    return _TapedSlot(rest.SerializeToString(), measurements)


@dataclass(frozen=True)
class Tape:
    opening: pb.SlotReport
    slots: Sequence[_TapedSlot]
    lead_slots: int
    rpc = "cell-stream"
    requests_per_message = 1

    @classmethod
    def of(cls, reports: Sequence[pb.SlotReport], lead_slots: int) -> "Tape":
        opening = pb.SlotReport(slot=_FIRST_SLOT, config=reports[0].config, ues=reports[0].ues)
        first = copy.deepcopy(reports[0])
        if any(
            each.released or each.ues for each in reports[1:]
        ):  # each lap starts with the same UEs
            joined = {ue.id for each in reports[1:] for ue in each.ues}
            first.released[:] = joined - {ue.id for ue in first.ues}
        else:
            first.ClearField("ues")
        return cls(opening, [*map(_taped, [first, *reports[1:]])], lead_slots)

    @property
    def slot_s(self) -> float:
        config = self.opening.config
        return 1e-3 / (1 << (config.numerology if config.HasField("numerology") else 1))

    @property
    def opening_s(self) -> float:
        """What a server may need to open one stream."""
        return 0.02 + 5e-4 * len(self.opening.ues)

    def player(self, lane: int, lanes: int) -> "TapePlayer":
        return TapePlayer(self, lane, lanes)


class TapePlayer:
    """One stream. One thread may ask for messages while another has it read the answers."""

    def __init__(self, tape: Tape, lane: int, lanes: int) -> None:
        self._tape, self._lanes = tape, lanes
        opening = copy.deepcopy(tape.opening)
        opening.config.cell_id = f"load-{lane}"
        self.opening = [opening.SerializeToString()]
        self._feedback = deque[tuple[int, pb.HarqFeedback]]()  # with the slot that it is due in
        self._transmissions = Counter[int]()

    def message(self, number: int) -> bytes:
        """`number` counts the messages of all lanes."""
        turn = number // self._lanes
        slot, taped = _FIRST_SLOT + 1 + turn, self._tape.slots[turn % len(self._tape.slots)]
        head = pb.SlotReport(slot=slot)
        while self._feedback and self._feedback[0][0] <= slot:
            head.harq.MergeFrom(self._feedback.popleft()[1])
        parts = [head.SerializeToString(), taped.timeless]
        for tag, timeless, age_slots in taped.measurements:
            when = pb.Csi(slot=slot - age_slots).SerializeToString()  # `Srs` numbers it alike
            parts += tag, varint(len(timeless) + len(when)), timeless, when
        return b"".join(parts)

    def read(self, reply: bytes) -> list[pb.SlotSchedule]:
        schedule = pb.SlotSchedule.FromString(reply)
        if ues := schedule.pdsch.ue[:]:
            self._transmissions.update(ues)
            results = [
                pb.HARQ_RESULT_ACK
                if self._transmissions[ue] % _TRANSMISSIONS_TO_A_NACK
                else pb.HARQ_RESULT_NACK
                for ue in ues
            ]
            slots, processes = [schedule.slot] * len(ues), schedule.pdsch.process
            feedback = pb.HarqFeedback(ue=ues, process=processes, result=results, slot=slots)
            self._feedback.append((schedule.slot + _FEEDBACK_SLOTS, feedback))
        return [schedule]
