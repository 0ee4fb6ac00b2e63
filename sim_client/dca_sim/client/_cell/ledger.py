"""The cell as its host knows it. From that it can be opened again, or scheduled with no service."""

import copy
from dataclasses import dataclass, field

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.reports import add_row

_USUAL_TIMEOUT_SLOTS = 40
_MOST_CSI_BYTES = 2**22  # in an opening


@dataclass(slots=True)
class _Block:
    tbs_bits: int
    first_slot: int
    is_local: bool  # a fallback made it, so it is sent only once
    slots: list[int] = field(default_factory=list)  # of its transmissions; empty once it has ended
    payload_bits: dict[int, int] = field(default_factory=dict)  # by flow
    is_lost: bool = False  # no replica will send it again


class Ue:
    def __init__(self, config: pb.UeConfig) -> None:
        self.config = config
        self.buffer_bits: dict[int, int] = {}  # by flow, in the order in which they are served
        self.blocks: dict[int, _Block] = {}  # by process
        self.csi = b""  # the last, serialized
        self.granted_slot = -1

    def is_busy(self, process: int) -> bool:
        return process in self.blocks and bool(self.blocks[process].slots)

    def fill(self, block: _Block) -> None:
        room_bits = block.tbs_bits
        for flow, bits in self.buffer_bits.items():
            block.payload_bits[flow] = taken_bits = min(bits, room_bits)
            self.buffer_bits[flow] -= taken_bits
            room_bits -= taken_bits

    def put_back(self, block: _Block) -> None:
        for flow in self.buffer_bits:
            self.buffer_bits[flow] += block.payload_bits.pop(flow, 0)

    def set_bits(self, flow: int, bits: int, before_slot: int) -> None:
        unseen = [block for block in self.blocks.values() if block.first_slot >= before_slot]
        for block in unseen:
            self.put_back(block)
        self.buffer_bits[flow] = bits
        for block in unseen:
            self.fill(block)


class Ledger:
    """It follows the slots in their order, as the host takes their schedules."""

    def __init__(self) -> None:
        self.config: pb.CellConfig | None = None
        self.ues: dict[int, Ue] = {}
        self.handed_back: dict[tuple[int, int], int] = {}  # the last schedule's, with first slots
        self._slot = 0
        self._watched: dict[tuple[int, int], _Block] = {}  # local or lost, by UE and process
        # The settings that were in force before reports that no replica has accepted yet.
        self._ues_before: dict[int, pb.UeConfig | None] = {}
        self._config_before: pb.CellConfig | None = None

    def prepare_undo(self, report: pb.SlotReport) -> None:
        """Before hearing a report that got no answer."""
        if report.HasField("config") and self._config_before is None:
            self._config_before = self.config
        for ue_id in report.released:
            self._ues_before.pop(ue_id, None)
        for config in report.ues:
            ue = None if config.id in report.released else self.ues.get(config.id)
            self._ues_before.setdefault(config.id, ue.config if ue else None)

    def settle(self, report: pb.SlotReport, is_accepted: bool) -> bool:
        """Keep the report's settings, or undo them. False: it had none that were in doubt."""
        ids = [config.id for config in report.ues if config.id in self._ues_before]
        has_config = report.HasField("config") and self._config_before is not None
        if has_config:
            self.config = self.config if is_accepted else self._config_before
            self._config_before = None
        for ue_id in dict.fromkeys(ids):
            before = self._ues_before.pop(ue_id)
            if not is_accepted and before is None:
                self.ues.pop(ue_id, None)
            elif not is_accepted and before is not None and ue_id in self.ues:
                self._configure(before)
        return has_config or bool(ids)

    @property
    def has_grown_unchecked(self) -> bool:
        """Whether a cell that has run got UEs that no replica has accepted."""
        return 0 < sum(before is None for before in self._ues_before.values()) < len(self.ues)

    def hear(self, report: pb.SlotReport) -> None:
        """Take a report that was not refused. If it got no answer, nobody has checked it."""
        self._slot = report.slot
        if report.HasField("config"):
            self.config = copy.deepcopy(report.config)
        for ue_id in report.released:
            if ue := self.ues.pop(ue_id, None):
                for process in ue.blocks:
                    self._watched.pop((ue_id, process), None)
        for config in report.ues:
            self._configure(copy.deepcopy(config))
        self._end_blocks(report.harq)
        buffers = report.buffers
        before_slot = buffers.before_slot if buffers.HasField("before_slot") else report.slot
        flows = buffers.flow or [0] * len(buffers.ue)
        for ue_id, bits, flow in zip(buffers.ue, buffers.bits, flows, strict=False):
            if (ue := self.ues.get(ue_id)) and flow in ue.buffer_bits:
                ue.set_bits(flow, bits, before_slot)
        for csi in report.csi:
            if ue := self.ues.get(csi.ue):
                ue.csi = csi.SerializeToString()

    def _configure(self, config: pb.UeConfig) -> None:
        ue = self.ues.setdefault(config.id, Ue(config))
        if config.antennas != ue.config.antennas:
            ue.csi = b""
        flow_ids = [flow.id for flow in config.flows] or [0]
        ue.config, ue.buffer_bits = config, {flow: ue.buffer_bits.get(flow, 0) for flow in flow_ids}

    def _end_blocks(self, harq: pb.HarqFeedback) -> None:
        slots = harq.slot or [None] * len(harq.ue)
        for ue_id, process, result, slot in zip(
            harq.ue, harq.process, harq.result, slots, strict=False
        ):
            ue = self.ues.get(ue_id)
            if not (ue and (block := ue.blocks.get(process)) and block.slots):
                continue
            if result == pb.HARQ_RESULT_ACK and (slot is None or slot in block.slots):
                block.slots.clear()
            elif result == pb.HARQ_RESULT_NOT_SENT and slot in (None, block.slots[-1]):
                block.slots.pop()
                if not block.slots:
                    ue.put_back(ue.blocks.pop(process))
            elif block.is_local and slot in (None, block.first_slot):
                block.is_lost = True

    def date_feedback(self, harq: pb.HarqFeedback) -> None:
        """Name the grants' slots where the host has not, so that other rows can join these."""
        if not harq.slot:
            harq.slot.extend(map(self._last_slot_of, harq.ue, harq.process))

    def holds(self, pdsch: pb.Pdsch) -> bool:
        """Whether the host has every TB that would be sent again."""
        rows = zip(pdsch.ue, pdsch.process, pdsch.transmission, strict=True)
        again = ((self.ues.get(ue_id), process) for ue_id, process, count in rows if count > 1)
        return all(ue and ue.is_busy(n) and not ue.blocks[n].is_local for ue, n in again)

    def withdraw(self, ue_id: int, process: int) -> None:
        """The host was never shown this new TB."""
        self.ues[ue_id].put_back(self.ues[ue_id].blocks.pop(process))
        self._watched.pop((ue_id, process), None)

    def _last_slot_of(self, ue_id: int, process: int) -> int:
        ue = self.ues.get(ue_id)
        return ue.blocks[process].slots[-1] if ue and ue.is_busy(process) else 0

    def lose(self, ue_id: int, process: int) -> None:
        """The next schedule will hand the replica's TB back."""
        ue = self.ues.get(ue_id)
        if ue and ue.is_busy(process) and not (block := ue.blocks[process]).is_local:
            block.is_lost, self._watched[ue_id, process] = True, block

    def lose_all(self) -> None:
        for ue_id, ue in self.ues.items():
            for process in ue.blocks:
                self.lose(ue_id, process)

    def forget_csi(self) -> None:
        for ue in self.ues.values():
            ue.csi = b""

    def forget_cell(self) -> None:
        """Its TBs in flight are still handed back."""
        self.lose_all()
        self.config, self.ues, self._ues_before = None, {}, {}

    def hand_out(self, schedule: pb.SlotSchedule, is_local: bool) -> None:
        """Take the schedule of the last report, and add to it the TBs that are lost."""
        if self.config is not None and schedule.policy and not is_local:
            self.config.policy.name = schedule.policy  # the next replica may have another default
        if self._watched:
            self._add_lost(schedule)
        self.handed_back.clear()
        for ue_id, process in zip(schedule.abandoned.ue, schedule.abandoned.process, strict=True):
            if (ue := self.ues.get(ue_id)) and (block := ue.blocks.get(process)):
                self.handed_back[ue_id, process] = block.first_slot
                block.slots.clear()
        pdsch = schedule.pdsch
        columns = pdsch.ue, pdsch.process, pdsch.transmission, pdsch.tbs_bits
        for ue_id, process, transmission, tbs_bits in zip(*columns, strict=True):
            ue = self.ues[ue_id]
            if transmission == 1:
                ue.blocks[process] = block = _Block(tbs_bits, schedule.slot, is_local)
                ue.fill(block)
                if is_local:
                    self._watched[ue_id, process] = block
            ue.blocks[process].slots.append(schedule.slot)
            ue.granted_slot = schedule.slot

    def _add_lost(self, schedule: pb.SlotSchedule) -> None:
        """No replica knows a local TB, so one may take its process before its feedback has come."""
        taken = set(zip(schedule.pdsch.ue, schedule.pdsch.process, strict=True))
        timeout_slots = self.config and self.config.feedback_timeout_slots
        oldest_slot = schedule.slot - (timeout_slots or _USUAL_TIMEOUT_SLOTS)
        for (ue_id, process), block in [*self._watched.items()]:
            is_over = block.is_lost or (ue_id, process) in taken or block.first_slot < oldest_slot
            if is_over and block.slots:
                add_row(schedule.abandoned, ue_id, process, pb.HARQ_RESULT_DTX, block.slots[-1])
            if is_over or not block.slots:
                del self._watched[ue_id, process]

    def opening(self) -> pb.SlotReport:
        """Return all that a new replica must know, as a report of the last slot, with no PDSCH.

        The buffers count the TBs in flight too, whose data is about to come back.
        """
        opening, csi_bytes = pb.SlotReport(slot=self._slot, config=self.config), 0
        for ue_id, ue in self.ues.items():
            opening.ues.append(ue.config)
            in_flight = [block.payload_bits for block in ue.blocks.values() if block.slots]
            for flow, bits in ue.buffer_bits.items():
                opening.buffers.ue.append(ue_id)
                opening.buffers.flow.append(flow)
                all_bits = bits + sum(payload.get(flow, 0) for payload in in_flight)
                opening.buffers.bits.append(min(all_bits, 2**64 - 1))
            csi_bytes += len(ue.csi)
            if ue.csi and csi_bytes < _MOST_CSI_BYTES:
                opening.csi.add().ParseFromString(ue.csi)
        return opening
