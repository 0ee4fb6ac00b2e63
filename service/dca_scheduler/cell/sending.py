"""A grant's last step: its SINR, MCS and TBS, and the transmission in its HARQ process."""

import math

from dca_scheduler.cell import deadlines, harq, olla
from dca_scheduler.cell.candidates import ALONE, PAIRED
from dca_scheduler.cell.outlook import linear, on_report
from dca_scheduler.cell.priorities import slots_to_finish
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Record, inner_loop
from dca_scheduler.slots.candidates import Candidates
from dca_scheduler.slots.grid import Grid, data_res
from dca_scheduler.slots.groups import shape_of
from dca_scheduler.slots.link_adaptation import (
    MCS_SINR,
    NO_MCS,
    efficiency_at,
    new_data_mcs,
    retransmission_mcs,
    sinr_for,
    tbs_of,
)
from dca_scheduler.slots.packets import DEADLINE_MARGIN

_BIAS_SMOOTHING, _MOST_BIAS_DB = 0.1, 30.0
_TELLING_MARGIN = 2.0  # an ACK for an MCS this far under the SINR says nothing of a higher one
_TAIL_MARGIN = 10 ** (1 / 10)
_BLER_EXPONENT = -3.5  # a margin of 2 dB leaves about a fifth of the errors


@inner_loop
def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-20))


@inner_loop
def _margin(memory: Memory, candidates: Candidates, planned: Record) -> float:
    """An error costs a round trip. That matters most to a due packet, and at a transfer's end."""
    place = planned["candidate"]
    is_packet = planned["packet_power"] or not candidates.has_bulk[place]
    is_tight = deadlines.is_tight(memory, memory.ues[candidates.row[place]]["deadline"])
    if candidates.is_due[place] and (is_packet or is_tight):
        return DEADLINE_MARGIN
    is_tail = slots_to_finish(memory, candidates.row[place]) < memory.cell[0]["round_trip_slots"]
    return _TAIL_MARGIN if is_tail else 1.0


@inner_loop
def _predicted_sinr(
    memory: Memory, planned: Record, beam: Record, grant: Record
) -> tuple[float, float]:
    """Return a layer's SINR with the OLLA offset, and the dB that IRC is expected to add."""
    ue = beam["ue"]
    if grant["follows_report"]:
        return on_report(memory, ue, beam["layers"])[1], 0.0
    with_irc = sinr_for(beam["irc_efficiency"] / beam["draws"])
    irc_db = max(_db(with_irc) - _db(sinr_for(beam["plain_efficiency"] / beam["draws"])), 0.0)
    sinr = with_irc * linear(-irc_db * olla.unrejected_share(memory, ue))
    is_as_searched = planned["sinr"] > 0 and grant["is_shared"] == grant["is_paired"]
    if is_as_searched and grant["transmission"] == 1 and not planned["packet_power"]:
        biases_db, kind = memory.ues[ue]["search_bias_db"], PAIRED if grant["is_paired"] else ALONE
        highest = sinr_for(8.0)  # beyond which the receiver's model tells nothing apart
        error_db = _db(min(sinr, highest)) - _db(min(planned["sinr"], highest))
        moved_db = biases_db[kind] + _BIAS_SMOOTHING * error_db
        biases_db[kind] = min(max(moved_db, -_MOST_BIAS_DB), _MOST_BIAS_DB)
    return sinr, irc_db


@inner_loop
def send(
    memory: Memory, grid: Grid, candidates: Candidates, planned: Record, beam: Record, grant: Record
) -> None:
    """Choose the MCS, and note the transmission in its HARQ process."""
    ue, shape = beam["ue"], shape_of(grid, candidates, planned, planned["prbs"])
    block = memory.blocks[ue, grant["process"]]
    sinr, irc_db = _predicted_sinr(memory, planned, beam, grant)
    if grant["transmission"] == 1:
        margin, state = _margin(memory, candidates, planned), memory.ues[ue]
        is_packet = planned["packet_power"] > 0 and state["failed_process"] == harq.NO_PROCESS
        bits = state["packet_bits"] if is_packet else state["sendable_bits"]
        grant["mcs"] = mcs = new_data_mcs(shape, sinr / margin, bits)
        block["is_packet"] = is_packet
        block["target_bler"] = memory.cell[0]["target_bler"] * margin**_BLER_EXPONENT
        harq.send_new(memory, ue, block, tbs_of(shape, mcs))
        block["layers"], block["prbs"] = shape.layers, shape.prbs
        block["res_per_prb"] = shape.res_per_prb
        kinds = grant["follows_report"] != 0, grant["is_paired"] != 0
        olla.set_features(block["olla_features"], kinds[0], kinds[1], shape.layers, irc_db)
        needed_sinr = margin * MCS_SINR[shape.mcs_table, mcs]
        block["may_raise"] = sinr < _TELLING_MARGIN * needed_sinr
        block["may_lower"] = sinr > needed_sinr / _TELLING_MARGIN
    elif grant["mcs"] == NO_MCS:
        grant["mcs"] = retransmission_mcs(shape, sinr, float(block["tbs_bits"]))
    res = shape.layers * data_res(grid, planned["layout"], shape.prbs)
    harq.transmit(memory, block, res * efficiency_at(sinr))
    grant["tbs_bits"], grant["sinr_db"] = block["tbs_bits"], _db(sinr)
