"""A cell's schedule made without the service: UEs take turns, with one layer and no pairing."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.ledger import Ledger, Ue
from dca_sim.client._frames.fallback import FALLBACK_POLICY, efficiency_at, fitted_grant
from dca_sim.client._transport import TOP_MCS, Allocation, data_res_per_prb, dmrs_symbols
from dca_sim.client._units import CQI_EFFICIENCIES

_WHOLE_AMPLITUDE = 0.9999  # so that rounding never takes a subband over the whole power
_GOLDEN_TURN = (math.sqrt(5) - 1) / 2


def in_turn(ledger: Ledger, report: pb.SlotReport) -> pb.SlotSchedule:
    """The ledger has heard the report. Priorities, promises and slices count for nothing."""
    schedule, downlink = pb.SlotSchedule(slot=report.slot, policy=FALLBACK_POLICY), report.downlink
    config = ledger.config
    if config is None or not config.antennas or not 3 <= downlink.symbols <= 14:
        return schedule
    most_grants = downlink.max_grants if downlink.HasField("max_grants") else 16
    runs = sorted(_free_runs(config, downlink), key=len, reverse=True)
    for ue in sorted(ledger.ues.values(), key=lambda ue: (ue.granted_slot, ue.config.id)):
        if len(schedule.pdsch.ue) == most_grants or not any(runs):
            break
        if any(ue.buffer_bits.values()) and ue.config.id not in downlink.unavailable:
            _grant(config, downlink, ue, runs, schedule.pdsch)
    return schedule


def _free_runs(config: pb.CellConfig, downlink: pb.Downlink) -> Iterator[range]:
    step = config.subband_prbs or 4
    taken = {prb // step for prb in downlink.reserved_prbs}
    for is_taken, run in groupby(range(0, config.prbs, step), lambda prb: prb // step in taken):
        if not is_taken:
            starts = [*run]
            yield range(starts[0], min(starts[-1] + step, config.prbs))


def _heard_part(config: pb.CellConfig, ue: Ue, run: range) -> range:
    step, end_prb = config.subband_prbs or 4, ue.config.max_prbs or config.prbs
    return (
        run if end_prb >= config.prbs else range(run.start, min(run.stop, end_prb // step * step))
    )


def _grant(
    config: pb.CellConfig, downlink: pb.Downlink, ue: Ue, runs: list[range], pdsch: pb.Pdsch
) -> None:
    """Add the UE's grant if it can have one, and take its PRBs off the start of a run."""
    free = (n for n in range(config.harq_processes or 16) if not ue.is_busy(n))
    place = max(range(len(runs)), key=lambda place: len(_heard_part(config, ue, runs[place])))
    room, step = _heard_part(config, ue, runs[place]), config.subband_prbs or 4
    first_symbol = downlink.first_symbol if downlink.HasField("first_symbol") else 2
    symbols = dmrs_symbols(
        min(first_symbol + downlink.symbols, 14), config.dmrs_additional_position, 1
    )
    res_per_prb = data_res_per_prb(downlink.symbols, config.dmrs_type or 2, len(symbols), 1)
    widest = Allocation(ue.config.mcs_table or 2, len(room), res_per_prb - config.x_overhead)
    process, csi = next(free, None), pb.Csi.FromString(ue.csi)
    if process is None or not room or widest.res_per_prb <= 0 or widest.mcs_table not in TOP_MCS:
        return
    max_mcs = ue.config.max_mcs if ue.config.HasField("max_mcs") else TOP_MCS[widest.mcs_table]
    efficiency, bits = _efficiency(csi, widest.mcs_table), sum(ue.buffer_bits.values())
    allocation, mcs = fitted_grant(widest, step, efficiency, bits, max_mcs)
    if not allocation.holds(mcs, tbs_bits := allocation.tbs_bits(mcs)):
        return
    row = {
        "ue": ue.config.id,
        "process": process,
        "first_prb": room.start,
        "prbs": allocation.prbs,
        "mcs": mcs,
        "tbs_bits": tbs_bits,
        "dmrs_symbols": sum(1 << symbol for symbol in symbols),
        "sinr_db": 10 * math.log10(2**efficiency - 1),
    } | dict.fromkeys(("transmission", "layers", "dmrs_ports", "cdm_groups", "dmrs_length"), 1)
    for name, value in row.items():
        getattr(pdsch, name).append(value)
    subbands = slice(room.start // step, -(-(room.start + allocation.prbs) // step))
    pdsch.precoders += _beams(csi, config.antennas, -(-config.prbs // step))[subbands].tobytes()
    runs[place] = runs[place][allocation.prbs :]


def _efficiency(csi: pb.Csi, table: int) -> float:
    """There is no OLLA and no second transmission, so a CQI counts as one less."""
    if csi.HasField("cqi"):
        return CQI_EFFICIENCIES[table][min(max(csi.cqi - 2, 0), 14)]
    is_known = csi.HasField("snr_db") and abs(csi.snr_db) <= 100
    return efficiency_at(csi.snr_db if is_known else -10.0)


def _beams(csi: pb.Csi, antennas: int, subbands: int) -> NDArray[np.complex64]:
    """Return [subband, antenna]: the first reported layer, or else DFT beams that take turns."""
    entries = np.frombuffer(csi.precoder, "<c8", len(csi.precoder) // 8).astype(complex)
    beams = np.exp(2j * np.pi * _GOLDEN_TURN * np.outer(range(subbands), range(antennas)))
    for count in (subbands, 1):
        rank, rest = divmod(len(entries), count * antennas)
        if not rest and 1 <= rank <= 4 and csi.rank in (0, rank):
            first = entries.reshape(count, antennas, rank)[..., 0]
            if np.isfinite(first).all() and first.any(axis=1).all():
                beams[:] = first
    beams *= _WHOLE_AMPLITUDE / np.linalg.norm(beams, axis=1, keepdims=True)
    return beams.astype("<c8")
