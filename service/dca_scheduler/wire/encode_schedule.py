"""A decided `SlotSchedule` as bytes, in one compiled pass."""

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.decision import Outcome
from dca_scheduler.cell.grants import PDSCH, PDSCH_COLUMNS
from dca_scheduler.kernels.jit import Record, Table, Vectors, kernel
from dca_scheduler.wire.readers import numbers_of
from dca_scheduler.wire.writers import Bytes, put_bytes, put_number, put_varints, wrap

_SLOT, _PDSCH, _SOUND, _ABANDONED, _COMPUTE_NS, _UNKNOWN_NEWS = numbers_of(
    pb.SlotSchedule, "slot pdsch sound abandoned compute_ns unknown_ue_news"
)
_SINR_DB, _PRECODERS = numbers_of(pb.Pdsch, "sinr_db precoders")
_COLUMN_FIELDS = np.array(numbers_of(pb.Pdsch, " ".join(PDSCH_COLUMNS)))
_ABANDONED_FIELDS = np.array(numbers_of(pb.HarqFeedback, "ue process result slot"))
_GRANT_WORDS = PDSCH.itemsize // 8
_LONGEST_NUMBER, _FRAMING_BYTES = 10, 256


@kernel
def _put_pdsch(wire: Bytes, end: int, grants: Table, precoders: Vectors) -> int:
    words, sinrs_db = grants.view(np.int64), np.empty(len(grants), np.float32)
    for row in range(len(grants)):
        sinrs_db[row] = grants[row]["sinr_db"]
    start = put_bytes(wire, end, _PRECODERS, precoders.view(np.uint8))
    start = put_bytes(wire, start, _SINR_DB, sinrs_db.view(np.uint8))
    for column, field in enumerate(_COLUMN_FIELDS):
        if field != _SINR_DB:
            start = put_varints(wire, start, field, words[column::_GRANT_WORDS])
    return wrap(wire, start, end, _PDSCH)


@kernel
def write_schedule(stream: Record, head: Record, outcome: Outcome, compute_ns: int) -> Bytes:
    grants, precoders, sounded_ids, abandoned = outcome
    numbers = len(grants) * len(_COLUMN_FIELDS) + len(sounded_ids) + abandoned.size
    wire = np.empty(_FRAMING_BYTES + _LONGEST_NUMBER * numbers + precoders.nbytes, np.uint8)
    first_slot = np.int64(stream["first_slot"])  # sums wrap as a uint64's do
    end = put_number(wire, len(wire), _UNKNOWN_NEWS, head["unknown_ue_news"])
    start = end = put_number(wire, end, _COMPUTE_NS, compute_ns)
    for row in range(len(abandoned)):
        abandoned[row, 3] += first_slot
    for column, field in enumerate(_ABANDONED_FIELDS):
        start = put_varints(wire, start, field, abandoned[:, column])
    start = put_varints(wire, wrap(wire, start, end, _ABANDONED), _SOUND, sounded_ids)
    start = _put_pdsch(wire, start, grants, precoders)
    return wire[put_number(wire, start, _SLOT, first_slot + head["slot"]) :]
