"""A whole scheduler: one UE in each slot, in turn, on the rank, PMI and CQI that it reports.

dca-sim compare nr --measure capacity --policy examples/own_scheduler/whole.py:InTurn,adaptive

To stay short it sends no TB again. It abandons one that fails, and the host queues its data anew.
"""

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler import nr


class InTurn:
    def __init__(self):
        # By UE. `busy` has each process's slot.
        self.csi, self.bits, self.busy, self.tables = {}, {}, {}, {}

    def step(self, report: pb.SlotReport) -> pb.SlotSchedule:
        schedule = pb.SlotSchedule(slot=report.slot)
        self.hear(report, schedule.abandoned)
        room = report.downlink
        if room.symbols >= 3 and not room.reserved_prbs:
            waiting = (ue for ue, bits in self.bits.items() if bits > 0 and ue in self.csi)
            for ue in [ue for ue in waiting if ue not in room.unavailable]:
                if free := set(range(self.config.harq_processes or 16)) - self.busy[ue].keys():
                    self.grant(ue, min(free), report, schedule.pdsch)
                    break
        return schedule

    def hear(self, report, abandoned):
        if report.HasField("config"):
            self.config = report.config
        for ue in report.released:
            del self.bits[ue], self.busy[ue]
        for ue in report.ues:
            self.bits[ue.id], self.busy[ue.id], self.tables[ue.id] = 0, {}, ue.mcs_table or 2
        self.csi |= {csi.ue: csi for csi in report.csi}
        self.bits |= zip(report.buffers.ue, report.buffers.bits, strict=True)
        harq = report.harq
        for ue, process, result in zip(harq.ue, harq.process, harq.result, strict=True):
            slot = self.busy.get(ue, {}).pop(process, None)
            if slot is not None and result != pb.HARQ_RESULT_ACK:
                abandoned.MergeFrom(pb.HarqFeedback(ue=[ue], process=[process], slot=[slot]))

    def grant(self, ue, process, report, pdsch):
        csi, config = self.csi[ue], self.config
        names = "dmrs_type", "dmrs_max_length", "dmrs_additional_position", "x_overhead"
        settings = {name: getattr(config, name) for name in names if config.HasField(name)}
        (dmrs,) = nr.dmrs_for([csi.rank], report.downlink.symbols, **settings)
        table = self.tables[ue]
        mcs = max(nr.mcs_for_cqi(csi.cqi, table) - 2, 0)  # a margin, in place of OLLA
        tbs_bits = nr.tbs_bits(mcs, config.prbs, dmrs.res_per_prb, csi.rank, table)
        row = {"ue": ue, "process": process, "transmission": 1, "first_prb": 0, "prbs": config.prbs}
        row |= {"layers": csi.rank, "mcs": mcs, "tbs_bits": tbs_bits, "sinr_db": 0} | dmrs._asdict()
        del row["res_per_prb"]
        for column, value in row.items():
            getattr(pdsch, column).append(value)
        # [subband, antenna, layer], with just under the whole power on each subband.
        shape = -(-config.prbs // (config.subband_prbs or 4)), config.antennas, csi.rank
        beams = np.broadcast_to(np.frombuffer(csi.precoder, "<c8").reshape(-1, *shape[1:]), shape)
        beams = 0.999 * beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
        pdsch.precoders = beams.astype("<c8").tobytes()
        self.busy[ue][process] = report.slot
        self.bits[ue] = self.bits.pop(ue) - tbs_bits  # which puts it last in line
