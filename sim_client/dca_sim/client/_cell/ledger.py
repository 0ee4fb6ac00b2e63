"""What a client keeps of its cell, in order to open it again on another replica."""

from dca.v1 import cell_pb2 as pb

_ENDINGS = (pb.HARQ_RESULT_ACK, pb.HARQ_RESULT_NOT_SENT)


class _Ue:
    def __init__(self, config: pb.UeConfig) -> None:
        self.config = config
        self.buffer_bits: dict[int, int] = {}  # by flow, in the order in which they are served
        self.blocks: dict[int, list[int]] = {}  # by process: the slots of its transmissions


class Ledger:
    def __init__(self) -> None:
        self.config: pb.CellConfig | None = None
        self._ues: dict[int, _Ue] = {}

    def enter(self, report: pb.SlotReport, schedule: pb.SlotSchedule) -> None:
        """Take a report that was accepted, and its answer."""
        if report.HasField("config"):
            self.config = pb.CellConfig.FromString(report.config.SerializeToString())
            self.config.policy.name = schedule.policy  # the next replica may have another default
        for ue_id in report.released:
            self._ues.pop(ue_id, None)
        for config in report.ues:
            self._configure(pb.UeConfig.FromString(config.SerializeToString()))
        self._end_blocks(report.harq)
        buffers = report.buffers
        for ue_id, bits, flow in zip(
            buffers.ue, buffers.bits, buffers.flow or [0] * len(buffers.ue), strict=True
        ):
            if ue := self._ues.get(ue_id):
                ue.buffer_bits[flow] = bits
        for ue_id, process in zip(schedule.abandoned.ue, schedule.abandoned.process, strict=True):
            if ue := self._ues.get(ue_id):
                ue.blocks.pop(process, None)
        self._take_grants(schedule)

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
            if result in _ENDINGS and ue and (sent := ue.blocks.get(process)):
                if result == pb.HARQ_RESULT_ACK and (slot is None or slot in sent):
                    sent.clear()
                elif slot in (None, sent[-1]):
                    sent.pop()

    def _take_grants(self, schedule: pb.SlotSchedule) -> None:
        pdsch = schedule.pdsch
        for ue_id, process, transmission, room_bits in zip(
            pdsch.ue, pdsch.process, pdsch.transmission, pdsch.tbs_bits, strict=True
        ):
            ue = self._ues[ue_id]
            if transmission > 1:
                ue.blocks.setdefault(process, []).append(schedule.slot)
                continue
            ue.blocks[process] = [schedule.slot]
            for flow, bits in ue.buffer_bits.items():
                ue.buffer_bits[flow], room_bits = max(bits - room_bits, 0), max(room_bits - bits, 0)

    def reopening(self, report: pb.SlotReport) -> tuple[pb.SlotReport, pb.HarqFeedback]:
        """Return the report with all that a new replica must know, and the TBs that it will not."""
        self._end_blocks(report.harq)
        opening, lost = pb.SlotReport(config=self.config), pb.HarqFeedback()
        changed = {config.id: {flow.id for flow in config.flows} or {0} for config in report.ues}
        buffers = pb.Buffers()
        for ue_id, ue in self._ues.items():
            if ue_id in report.released:
                continue
            opening.ues.append(ue.config)
            for flow, bits in ue.buffer_bits.items():
                if flow in changed.get(ue_id, ue.buffer_bits):
                    buffers.MergeFrom(pb.Buffers(ue=[ue_id], flow=[flow], bits=[bits]))
            for process, sent in ue.blocks.items():
                if sent:
                    row = {"ue": [ue_id], "process": [process], "slot": sent[-1:]}
                    lost.MergeFrom(pb.HarqFeedback(result=[pb.HARQ_RESULT_DTX], **row))
        if report.HasField("config"):
            opening.ClearField("config")
        opening.MergeFrom(report)
        for field in ("released", "harq", "buffers"):
            opening.ClearField(field)
        opening.buffers.CopyFrom(_joined(buffers, report.buffers))
        return opening, lost


def _joined(kept: pb.Buffers, news: pb.Buffers) -> pb.Buffers:
    """A column that either lacks is filled in, so that they stay of one length."""
    if news.waited_ms:
        kept.waited_ms.extend([0.0] * len(kept.ue))
    kept.MergeFrom(news)
    if not news.flow:
        kept.flow.extend([0] * len(news.ue))
    return kept
