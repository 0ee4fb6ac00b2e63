"""What a client keeps of its cell, in order to open it again on another replica."""

import copy
import math
from typing import NamedTuple

from dca.v1 import cell_pb2 as pb


class _Block(NamedTuple):
    tbs_bits: int
    slots: list[int]  # of its transmissions; empty once it has ended
    first_slot: int
    payload_bits: dict[int, int]  # by flow


class _Ue:
    def __init__(self, config: pb.UeConfig) -> None:
        self.config = config
        self.buffer_bits: dict[int, int] = {}  # by flow, in the order in which they are served
        self.blocks: dict[int, _Block] = {}  # by process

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
    def __init__(self) -> None:
        self.config: pb.CellConfig | None = None
        self._ues: dict[int, _Ue] = {}

    def enter(self, report: pb.SlotReport, schedule: pb.SlotSchedule) -> None:
        """Take a report that was accepted, and its answer."""
        self._hear(report)
        if self.config is not None and schedule.policy:
            self.config.policy.name = schedule.policy  # the next replica may have another default
        for ue_id, process in zip(schedule.abandoned.ue, schedule.abandoned.process, strict=True):
            if (ue := self._ues.get(ue_id)) and (block := ue.blocks.get(process)):
                block.slots.clear()
        self._take_grants(schedule)

    def _hear(self, report: pb.SlotReport) -> None:
        if report.HasField("config"):
            self.config = copy.deepcopy(report.config)
        for ue_id in report.released:
            self._ues.pop(ue_id, None)
        for config in report.ues:
            self._configure(copy.deepcopy(config))
        self._end_blocks(report.harq)
        buffers = report.buffers
        before_slot = buffers.before_slot if buffers.HasField("before_slot") else report.slot
        flows = buffers.flow or [0] * len(buffers.ue)
        for ue_id, bits, flow in zip(buffers.ue, buffers.bits, flows, strict=False):
            if ue := self._ues.get(ue_id):
                ue.set_bits(flow, bits, before_slot)

    def _configure(self, config: pb.UeConfig) -> None:
        ue = self._ues.setdefault(config.id, _Ue(config))
        flow_ids = [flow.id for flow in config.flows] or [0]
        ue.config, ue.buffer_bits = config, {flow: ue.buffer_bits.get(flow, 0) for flow in flow_ids}

    def _end_blocks(self, harq: pb.HarqFeedback) -> None:
        slots = harq.slot or [None] * len(harq.ue)
        for ue_id, process, result, slot in zip(
            harq.ue, harq.process, harq.result, slots, strict=False
        ):
            ue = self._ues.get(ue_id)
            if not (ue and (block := ue.blocks.get(process)) and block.slots):
                continue
            if result == pb.HARQ_RESULT_ACK and (slot is None or slot in block.slots):
                block.slots.clear()
            elif result == pb.HARQ_RESULT_NOT_SENT and slot in (None, block.slots[-1]):
                block.slots.pop()
                if not block.slots:
                    ue.put_back(ue.blocks.pop(process))

    def _take_grants(self, schedule: pb.SlotSchedule) -> None:
        pdsch = schedule.pdsch
        columns = pdsch.ue, pdsch.process, pdsch.transmission, pdsch.tbs_bits
        for ue_id, process, transmission, tbs_bits in zip(*columns, strict=True):
            ue = self._ues[ue_id]
            if transmission == 1:
                ue.blocks[process] = _Block(tbs_bits, [], schedule.slot, {})
                ue.fill(ue.blocks[process])
            ue.blocks[process].slots.append(schedule.slot)

    def reopening(self, report: pb.SlotReport) -> tuple[pb.SlotReport, pb.HarqFeedback]:
        """Return the report with all that a new replica must know, and the TBs that it will not.

        The ledger stays as it is, since that replica may fail too, or refuse the report.
        """
        after = copy.deepcopy(self)
        after._hear(report)
        opening, lost = copy.deepcopy(report), pb.HarqFeedback()
        for field in ("released", "ues", "harq", "buffers"):
            opening.ClearField(field)
        opening.config.CopyFrom(after.config or report.config)
        news = report.buffers
        flows = news.flow or [0] * len(news.ue)
        waits_ms = dict(zip(zip(news.ue, flows, strict=False), news.waited_ms, strict=False))
        for ue_id, ue in after._ues.items():
            opening.ues.append(ue.config)
            for flow, bits in ue.buffer_bits.items():
                wait_ms = waits_ms.get((ue_id, flow), math.nan)
                row = pb.Buffers(ue=[ue_id], flow=[flow], bits=[bits], waited_ms=[wait_ms])
                opening.buffers.MergeFrom(row)
            for process, block in ue.blocks.items():
                if block.slots:
                    lost.MergeFrom(
                        pb.HarqFeedback(ue=[ue_id], process=[process], slot=block.slots[-1:])
                    )
        lost.result.extend([pb.HARQ_RESULT_DTX] * len(lost.ue))
        return opening, lost
