"""A `SlotSchedule` as rows and arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dca.v1 import cell_pb2 as pb


class Grant(NamedTuple):
    """One row of the contract's `Pdsch`."""

    ue: int
    process: int
    transmission: int
    first_prb: int
    prbs: int
    layers: int
    mcs: int
    tbs_bits: int
    dmrs_ports: int
    cdm_groups: int
    dmrs_length: int
    dmrs_symbols: int
    sinr_db: float
    precoder: NDArray[np.complex64]  # [the grant's subbands, antenna, layer]


class AbandonedBlock(NamedTuple):
    """It will not be sent again. Its data is the host's to queue anew."""

    ue: int
    process: int
    slot: int  # of its last transmission


class Schedule(NamedTuple):
    slot: int
    abandoned: list[AbandonedBlock]  # take these first: a grant may use their processes again
    grants: list[Grant]
    sound: list[int]
    ues: list[pb.UeStatus]


_COLUMNS = tuple(name for name in Grant._fields if name != "precoder")


def rows_of(schedule: pb.SlotSchedule, config: pb.CellConfig) -> Schedule:
    """Raise `ValueError` if the columns or the precoders do not fit together."""
    pdsch, lost = schedule.pdsch, schedule.abandoned
    entries, start, grants = np.frombuffer(pdsch.precoders, "<c8"), 0, []
    for row in zip(*(getattr(pdsch, name) for name in _COLUMNS), strict=True):
        prbs, layers = row[4:6]
        shape = -(-prbs // (config.subband_prbs or 4)), config.antennas, layers
        end = start + shape[0] * shape[1] * layers
        grants.append(Grant._make((*row, entries[start:end].reshape(shape))))
        start = end
    if start != len(entries):
        raise ValueError(f"the precoders have {len(entries)} entries, and the grants need {start}")
    abandoned = [*map(AbandonedBlock, lost.ue, lost.process, lost.slot or [0] * len(lost.ue))]
    return Schedule(schedule.slot, abandoned, grants, [*schedule.sound], [*schedule.ues])
