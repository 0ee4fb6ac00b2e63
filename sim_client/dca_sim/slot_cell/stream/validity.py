"""The host's own check that a stream's schedules can be carried out, from the messages alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_sim.client import Grant, Schedule
from dca_sim.client._cell.schedules import rows_of
from dca_sim.client._transport import (
    MCS_TABLES,
    TOP_MCS,
    Allocation,
    data_res_per_prb,
    dmrs_symbols,
)
from dca_sim.slot_cell.stream.antenna_ports import SINGLE_USER_VALUES, TABLES, PortRow
from dca_sim.world.schedulers import InvalidDecisionError


@dataclass(slots=True)
class _Block:
    tbs_bits: int
    slots: list[int] = field(default_factory=list)  # of its transmissions
    is_awaited: bool = True
    has_nack: bool = False


def _setting(message: pb.CellConfig | pb.UeConfig | pb.Downlink, name: str, usual: int) -> int:
    return int(getattr(message, name)) if message.HasField(name) else usual  # type: ignore[arg-type]


class Referee:
    """It follows the reports, and raises `InvalidDecisionError` at the first illegal schedule."""

    def __init__(self) -> None:
        self._config = pb.CellConfig()
        self._ues: dict[int, pb.UeConfig] = {}
        self.blocks: dict[tuple[int, int], _Block] = {}  # in flight, by UE and process

    def check(self, report: pb.SlotReport, message: pb.SlotSchedule) -> Schedule:
        self._follow(report)
        try:
            schedule = rows_of(message, self._config)
            fault = next(self._faults(report, schedule), None)
        except ValueError as error:
            fault = f"its columns or precoders do not fit together: {error}"
        if fault:
            raise InvalidDecisionError(f"invalid schedule for slot {report.slot}: {fault}")
        return schedule

    def _follow(self, report: pb.SlotReport) -> None:
        if report.HasField("config"):
            self._config = report.config
        for ue in report.released:
            self._ues.pop(ue, None)
            self.blocks = {key: block for key, block in self.blocks.items() if key[0] != ue}
        self._ues |= {config.id: config for config in report.ues}
        harq = report.harq
        for n, key in enumerate(zip(harq.ue, harq.process, strict=True)):
            block = self.blocks.get(key)
            if block and (slot := harq.slot[n] if harq.slot else block.slots[-1]) in block.slots:
                self._hear(key, block, harq.result[n], slot == block.slots[-1])

    def _hear(self, key: tuple[int, int], block: _Block, result: int, is_of_last: bool) -> None:
        block.has_nack |= result == pb.HARQ_RESULT_NACK
        block.is_awaited &= not is_of_last
        if result == pb.HARQ_RESULT_NOT_SENT and is_of_last:
            block.slots.pop()
        if result == pb.HARQ_RESULT_ACK or not block.slots:
            del self.blocks[key]

    def _faults(self, report: pb.SlotReport, schedule: Schedule) -> Iterator[str]:
        if schedule.slot != report.slot:
            yield f"it is for slot {schedule.slot}"
        for ue, process, _ in schedule.abandoned:
            if self.blocks.pop((ue, process), None) is None:
                yield f"it abandons process {process} of UE {ue}, which holds no TB"
        yield from self._sounding_faults(report, schedule.sound)
        grants, downlink = schedule.grants, report.downlink
        most = _setting(downlink, "max_grants", 16) * (downlink.symbols >= 3)
        ids = {grant.ue for grant in grants} & self._ues.keys() - set(downlink.unavailable)
        if not len(ids) == len(grants) <= most:
            yield f"UEs {[g.ue for g in grants]} are over {most}, repeated, unknown or unavailable"
        for grant in grants:
            for faults in (self._prb_faults, self._dmrs_faults, self._block_faults):
                yield from (f"UE {grant.ue} {fault}" for fault in faults(report, grant))
        yield from self._sharing_faults(grants)

    def _sounding_faults(self, report: pb.SlotReport, ids: list[int]) -> Iterator[str]:
        ues = [self._ues[ue] for ue in set(ids) & self._ues.keys()]
        ports = [_setting(ue, "srs_ports", _setting(ue, "antennas", 1)) for ue in ues]
        if len(ues) < len(ids) or 0 in ports or sum(ports) > report.srs_ports:
            yield f"UEs {ids} cannot all be sounded on {report.srs_ports} ports"

    def _prb_faults(self, report: pb.SlotReport, grant: Grant) -> Iterator[str]:
        step, band = _setting(self._config, "subband_prbs", 4), self._config.prbs
        first, end = grant.first_prb, grant.first_prb + grant.prbs
        highest = min(band, _setting(self._ues[grant.ue], "max_prbs", band))
        if not first < end <= highest or first % step or (end % step and end != band):
            yield f"has PRBs {first} to {end - 1}, which are no whole subbands of its band"
        if any(first <= prb < end for prb in report.downlink.reserved_prbs):
            yield "has a reserved PRB"

    def _dmrs_faults(self, report: pb.SlotReport, grant: Grant) -> Iterator[str]:
        config, downlink, ue = self._config, report.downlink, self._ues[grant.ue]
        if grant.layers > _setting(ue, "max_layers", _setting(ue, "antennas", 1)):
            yield f"has {grant.layers} layers, more than it takes"
        is_named = _port_row(grant) in TABLES[_setting(config, "dmrs_type", 2)]
        is_named &= grant.dmrs_length <= _setting(config, "dmrs_max_length", 2)
        if not is_named or grant.dmrs_ports.bit_count() != grant.layers:
            yield f"has {_port_row(grant)} for {grant.layers} layers, which no DCI names"
        end_symbol = min(_setting(downlink, "first_symbol", 2) + downlink.symbols, 14)
        symbols = dmrs_symbols(end_symbol, config.dmrs_additional_position, grant.dmrs_length)
        if not symbols or grant.dmrs_symbols != sum(1 << symbol for symbol in symbols):
            yield f"has DMRS on {grant.dmrs_symbols:#b}, where TS 38.211 gives symbols {symbols}"

    def _block_faults(self, report: pb.SlotReport, grant: Grant) -> Iterator[str]:
        config, ue, key = self._config, self._ues[grant.ue], (grant.ue, grant.process)
        if grant.process >= _setting(config, "harq_processes", 16):
            yield f"has no process {grant.process}"
        if grant.transmission == 1:
            if key in self.blocks:
                yield f"has a new TB on process {grant.process}, which is busy"
            self.blocks[key] = _Block(grant.tbs_bits)
        block = self.blocks.get(key) or _Block(0)
        if grant.tbs_bits != block.tbs_bits or grant.transmission != len(block.slots) + 1:
            yield f"is sent a TB again that process {grant.process} does not hold so"
        if grant.transmission > _setting(config, "max_transmissions", 4):
            yield f"is sent a TB {grant.transmission} times"
        timeout_slots = _setting(config, "feedback_timeout_slots", 40)
        if block.slots and block.is_awaited and report.slot - block.slots[-1] < timeout_slots:
            yield "is sent a TB again before its feedback is due"
        block.slots.append(report.slot)
        block.is_awaited = True
        dmrs = _setting(config, "dmrs_type", 2), grant.dmrs_symbols.bit_count(), grant.cdm_groups
        res_per_prb = data_res_per_prb(report.downlink.symbols, *dmrs) - config.x_overhead
        table = _setting(ue, "mcs_table", 2)
        allocation = Allocation(table, grant.prbs, res_per_prb, grant.layers)
        yield from _mcs_faults(grant, allocation, _setting(ue, "max_mcs", TOP_MCS[table]), block)

    def _sharing_faults(self, grants: list[Grant]) -> Iterator[str]:
        config, step = self._config, _setting(self._config, "subband_prbs", 4)
        dmrs_type = _setting(config, "dmrs_type", 2)
        for one, other in combinations(grants, 2):
            if -other.prbs < other.first_prb - one.first_prb < one.prbs:
                rows = _port_row(one), _port_row(other)
                values = {TABLES[dmrs_type].index(row) for row in rows}
                is_alike = len({(row.cdm_groups, row.length) for row in rows}) == 1
                clash = one.dmrs_ports & other.dmrs_ports or values & {
                    *SINGLE_USER_VALUES[dmrs_type]
                }
                if clash or not is_alike:
                    yield f"UEs {one.ue} and {other.ue} share PRBs, which {rows} do not allow"
        power, layers, ues = np.zeros((3, -(-config.prbs // step)))
        for grant in grants:
            subbands = slice(grant.first_prb // step, grant.first_prb // step + len(grant.precoder))
            power[subbands] += np.sum(np.abs(grant.precoder.astype(complex)) ** 2, axis=(1, 2))
            layers[subbands] += grant.layers
            ues[subbands] += 1
        if not power.max() <= 1:
            yield f"a subband has {power.max()} of the power"
        most_layers = min(_setting(config, "max_layers", 12), config.antennas)
        if layers.max() > most_layers or ues.max() > _setting(config, "max_ues", 12):
            yield f"a subband has {layers.max():g} layers for {ues.max():g} UEs, over the limit"


def _port_row(grant: Grant) -> PortRow:
    return PortRow(grant.cdm_groups, grant.dmrs_ports, grant.dmrs_length)


def _mcs_faults(grant: Grant, allocation: Allocation, max_mcs: int, block: _Block) -> Iterator[str]:
    table = MCS_TABLES[allocation.mcs_table]
    is_reserved = TOP_MCS[allocation.mcs_table] < grant.mcs < len(table)
    is_allowed = is_reserved and table[grant.mcs].modulation_bits <= table[max_mcs].modulation_bits
    if not (grant.mcs <= max_mcs or is_allowed) or not math.isfinite(grant.sinr_db):
        yield f"has MCS {grant.mcs} and {grant.sinr_db} dB"
    if allocation.res_per_prb <= 0:
        yield "has no RE for data"
    if is_reserved and not block.has_nack:
        yield "has a reserved MCS, but may not know the TB's size"
    if not is_reserved and grant.tbs_bits != (tbs_bits := allocation.tbs_bits(grant.mcs)):
        yield f"has a TB of {grant.tbs_bits} bits, where TS 38.214 gives {tbs_bits}"
    if not allocation.holds(grant.mcs, grant.tbs_bits):
        yield "has a code rate over 0.95"
