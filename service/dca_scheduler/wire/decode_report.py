"""From a `SlotReport` to a checked `Report`. Nothing is changed until all of it has passed."""

import math
from collections.abc import Mapping, Sized

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.harq import ACK, LAST_GRANT, NOT_SENT
from dca_scheduler.cell.report import Buffer, Csi, Downlink, Feedback, Report, Srs
from dca_scheduler.cell.roster import bytes_per_ue
from dca_scheduler.cell.settings import CellSettings, UeSettings
from dca_scheduler.kernels.jit import Vectors
from dca_scheduler.nr.mcs import TOP_CQI
from dca_scheduler.request import limits
from dca_scheduler.request.errors import refusal, require_whole
from dca_scheduler.slots.grid import latest_first_symbol
from dca_scheduler.wire.decode_config import ue_settings

_ENTRY = np.dtype("<c8")
_NO_PRECODER = np.frombuffer(b"", _ENTRY).reshape(0, 1, 1)
_LONG_AGO = -(2**40)  # slots; anything earlier counts as this
_MOST_GRANTS = 128  # that one slot is given, whatever it allows


def _check_columns(name: str, count: int, required: Mapping[str, Sized], **optional: Sized) -> None:
    for column, values in (*required.items(), *optional.items()):
        if len(values) != count and (len(values) or column in required):
            allowed = f"{'' if column in required else 'empty or '}as long as {name}.ue, {count}"
            raise refusal(f"{name}.{column}", f"{len(values)} entries long", allowed)


def _entries(content: bytes, field: str) -> Vectors:
    entries = np.frombuffer(content, _ENTRY)
    if not np.isfinite(entries.view("<f4")).all():
        place = int(np.argmin(np.isfinite(entries)))
        raise refusal(field, f"{entries[place]} at entry {place}", "finite")
    return entries


def _snr_db(message: pb.Csi | pb.Srs, field: str) -> float:
    if not message.HasField("snr_db"):
        return math.nan
    if not abs(message.snr_db) <= limits.SNR_DB:
        raise refusal(field, message.snr_db, f"from -{limits.SNR_DB} to {limits.SNR_DB}, or unset")
    return message.snr_db


class ReportReader:
    """Reads one report against the cell as it is, with the report's own changes to its UEs."""

    def __init__(self, settings: CellSettings, ues: Mapping[int, UeSettings], origin: int) -> None:
        """`origin` is the stream's first slot."""
        self._settings, self._ues, self._origin = settings, ues, origin

    def read(self, message: pb.SlotReport) -> Report:
        self._slot = message.slot
        self._report = report = Report(message.slot - self._origin, self._settings)
        if message.released or message.ues:
            self._read_roster(message)
        if message.HasField("harq"):
            self._read_feedback(message.harq)
        if message.HasField("buffers"):
            self._read_buffers(message.buffers)
        for place, csi in enumerate(message.csi):
            if ue := self._known(csi.ue):
                report.csi.append(self._csi(csi, ue, f"csi[{place}].{{}} (UE {ue.id})"))
        for place, srs in enumerate(message.srs):
            if ue := self._known(srs.ue):
                report.srs.append(self._srs(srs, ue, f"srs[{place}].{{}} (UE {ue.id})"))
        if message.HasField("downlink"):
            report.downlink = self._downlink(message.downlink)
        report.srs_ports = message.srs_ports
        return report

    def _known(self, ue_id: int) -> UeSettings | None:
        ue = self._ues.get(ue_id)
        self._report.unknown_ue_news += ue is None
        return ue

    def _past_slot(self, slot: int, field: str) -> int:
        if slot > self._slot:
            raise refusal(field, slot, f"at most the report's slot, {self._slot}")
        return max(slot - self._origin, _LONG_AGO)

    def _read_roster(self, message: pb.SlotReport) -> None:
        self._ues = ues = dict(self._ues)
        for ue_id in message.released:
            if self._known(ue_id):
                self._report.released.append(ues.pop(ue_id).id)
        most = min(limits.CELL_UES, limits.CELL_BYTES // bytes_per_ue(self._settings))
        for place, config in enumerate(message.ues):
            ues[config.id] = ue_settings(config, place, self._settings)
            self._report.ues.append(ues[config.id])
            if len(ues) > most:
                limit = "cell_ues" if most == limits.CELL_UES else "cell_bytes"
                field = f"the number of UEs, with ues[{place}] (UE {config.id}),"
                raise refusal(field, len(ues), f"at most {most}, by the limit {limit}")

    def _read_feedback(self, harq: pb.HarqFeedback) -> None:
        ids, processes = harq.ue[:], self._settings.harq_processes
        _check_columns(
            "harq", len(ids), {"process": harq.process, "result": harq.result}, slot=harq.slot
        )
        slots = harq.slot[:]
        for n, (ue_id, process, result) in enumerate(
            zip(ids, harq.process, harq.result, strict=True)
        ):
            if process >= processes:
                require_whole(f"harq.process[{n}] (UE {ue_id})", process, 0, processes - 1)
            if not ACK <= result <= NOT_SENT:
                allowed = "ACK (1), NACK (2), DTX (3) or NOT_SENT (4)"
                raise refusal(f"harq.result[{n}] (UE {ue_id})", result, allowed)
            slot = (
                self._past_slot(slots[n], f"harq.slot[{n}] (UE {ue_id})") if slots else LAST_GRANT
            )
            if self._known(ue_id):
                self._report.feedback.append(Feedback(ue_id, process, result, slot))

    def _read_buffers(self, buffers: pb.Buffers) -> None:
        ids, flow_ids, waits_ms = buffers.ue[:], buffers.flow[:], buffers.waited_ms[:]
        _check_columns(
            "buffers", len(ids), {"bits": buffers.bits}, flow=flow_ids, waited_ms=waits_ms
        )
        before_slot = buffers.before_slot if buffers.HasField("before_slot") else self._slot
        self._report.buffers_before_slot = self._past_slot(before_slot, "buffers.before_slot")
        for n, (ue_id, bits) in enumerate(zip(ids, buffers.bits, strict=True)):
            if waits_ms and (waits_ms[n] < 0 or waits_ms[n] == math.inf):
                field = f"buffers.waited_ms[{n}] (UE {ue_id})"
                raise refusal(field, waits_ms[n], "a finite number of 0 or more, or NaN")
            if ue := self._known(ue_id):
                flow_id, places = flow_ids[n] if flow_ids else 0, ue.flow_places
                if flow_id not in places:
                    allowed = f"the id of one of the UE's flows: {', '.join(map(str, places))}"
                    raise refusal(f"buffers.flow[{n}] (UE {ue_id})", flow_id, allowed)
                waited_ms = waits_ms[n] if waits_ms else math.nan
                self._report.buffers.append(Buffer(ue_id, places[flow_id], bits, waited_ms))

    def _csi(self, csi: pb.Csi, ue: UeSettings, where: str) -> Csi:
        most_rank, rank = min(ue.antennas, self._settings.antennas), csi.rank
        if csi.HasField("rank") and not 1 <= rank <= most_rank:
            allowed = f"from 1 to {most_rank}, as the antennas of the UE and of the cell allow"
            raise refusal(where.format("rank"), rank, allowed)
        cqi = csi.cqi if csi.HasField("cqi") else -1
        if cqi > TOP_CQI:
            require_whole(where.format("cqi"), cqi, 0, TOP_CQI)
        precoder = _NO_PRECODER
        if content := csi.precoder:
            ranks = [rank] if rank else range(1, most_rank + 1)
            precoder = self._precoder(content, [*ranks], where.format("precoder"))
            rank = precoder.shape[2]
        slot = self._past_slot(csi.slot, where.format("slot"))
        return Csi(ue.id, slot, _snr_db(csi, where.format("snr_db")), rank, cqi, precoder)

    def _precoder(self, content: bytes, ranks: list[int], field: str) -> Vectors:
        """Where the size allows both, a wideband one is taken."""
        antennas, subbands = self._settings.antennas, self._settings.subbands
        for count in (1, subbands):
            rank, rest = divmod(len(content), _ENTRY.itemsize * antennas * count)
            if rank in ranks and not rest:
                precoder = _entries(content, field).reshape(count, antennas, rank)
                if not precoder.any(axis=1).all():
                    raise refusal(field, "all zeros for a layer", "a beam for each")
                return precoder
        layers = " or ".join(map(str, ranks))
        allowed = (
            f"{antennas} antennas × {layers} layers × 8, or that for each of {subbands} subbands"
        )
        raise refusal(field, f"{len(content)} bytes long", allowed)

    def _srs(self, srs: pb.Srs, ue: UeSettings, where: str) -> Srs:
        settings, content = self._settings, srs.channel
        step = srs.prbs_per_sample if srs.HasField("prbs_per_sample") else settings.subband_prbs
        if not step:
            require_whole(where.format("prbs_per_sample"), step, 1, limits.UINT32)
        shape = ue.sounded_antennas, settings.antennas
        samples, rest = divmod(len(content), _ENTRY.itemsize * shape[0] * shape[1])
        # An SRS covers whole multiples of 4 PRBs, so it may miss the band's last few.
        expected = -(-settings.prbs // step)
        if rest or not max(1, settings.prbs // 4 * 4 // step) <= samples <= expected:
            allowed = f"{expected} samples × {shape[0]} UE antennas × {shape[1]} antennas × 8"
            raise refusal(where.format("channel"), f"{len(content)} bytes long", allowed)
        channel = _entries(content, where.format("channel")).reshape(samples, *shape)
        slot = self._past_slot(srs.slot, where.format("slot"))
        snr_db = _snr_db(srs, where.format("snr_db"))
        return Srs(ue.id, slot, channel, snr_db, min(step, settings.prbs))

    def _downlink(self, downlink: pb.Downlink) -> Downlink:
        symbols, prbs = downlink.symbols, self._settings.prbs
        if symbols > 14:
            require_whole("downlink.symbols", symbols, 0, 14)
        first_symbol = latest = latest_first_symbol(symbols)
        if downlink.HasField("first_symbol") and (first_symbol := downlink.first_symbol) > latest:
            allowed = f"from 0 to {latest}, to leave room for {symbols} symbols"
            raise refusal("downlink.first_symbol", first_symbol, allowed)
        reserved_prbs = tuple(sorted(set(downlink.reserved_prbs)))
        if reserved_prbs and reserved_prbs[-1] >= prbs:
            require_whole("an entry of downlink.reserved_prbs", reserved_prbs[-1], 0, prbs - 1)
        max_grants = (
            min(downlink.max_grants, _MOST_GRANTS) if downlink.HasField("max_grants") else 16
        )
        unavailable = [ue_id for ue_id in downlink.unavailable if self._known(ue_id)]
        return Downlink(symbols, first_symbol, max_grants, reserved_prbs, unavailable)
