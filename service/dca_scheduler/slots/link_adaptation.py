"""From a predicted SINR to an MCS and a TBS."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Floats, inner_loop
from dca_scheduler.nr.mcs import (
    CQI_EFFICIENCIES,
    EFFICIENCIES,
    MODULATION_ORDERS,
    reserved_mcs,
)
from dca_scheduler.nr.tbs import counted_res, is_decodable, tbs_bits
from dca_scheduler.radio.rates import quick_log2

NO_MCS = -1
# NR's LDPC codes reach 10% BLER 2 dB from Shannon's limit at the lowest MCS, and 3 dB from it at
# the highest.
GAP = 10 ** (2 / 10)


def _required_sinr(efficiencies: Floats) -> Floats:
    gaps = GAP * 10 ** (efficiencies / EFFICIENCIES.max() / 10)
    return np.asarray(gaps * np.expm1(efficiencies * np.log(2)))


MCS_SINR = _required_sinr(EFFICIENCIES)
# A hair over, so that a CQI gives the MCS of the same efficiency. CQI 0 stands 3 dB under CQI 1.
CQI_SINR = 1.001 * _required_sinr(np.maximum(CQI_EFFICIENCIES, CQI_EFFICIENCIES[1, 1] / 2))


class Shape(NamedTuple):
    """What a grant offers its transport block."""

    mcs_table: int
    max_mcs: int
    res_per_prb: int
    prbs: int
    layers: int


@inner_loop
def efficiency_at(sinr: float) -> float:
    """Return the bits per RE that one layer carries, were the MCS table without steps or end."""
    return quick_log2(1 + sinr * (1 / GAP))


@inner_loop
def sinr_for(efficiency: float) -> float:
    return float(GAP * (2.0**efficiency - 1))


@inner_loop
def tbs_of(shape: Shape, mcs: int) -> int:
    n_re = counted_res(shape.res_per_prb, shape.prbs)
    return tbs_bits(shape.mcs_table, mcs, n_re, shape.layers)


@inner_loop
def holds(shape: Shape, mcs: int, tbs: float) -> bool:
    """Whether the modulation of `mcs` has room for the TB at a code rate that the UE can decode."""
    res = shape.res_per_prb * shape.prbs * shape.layers
    return is_decodable(tbs, res * MODULATION_ORDERS[shape.mcs_table, mcs])


@inner_loop
def supported_mcs(shape: Shape, sinr: float) -> int:
    """Return the highest MCS that the SINR supports, or 0 if it supports none."""
    mcs = shape.max_mcs
    while mcs > 0 and sinr < MCS_SINR[shape.mcs_table, mcs]:
        mcs -= 1
    return mcs


@inner_loop
def _legal_mcs(shape: Shape, sinr: float) -> int:
    """Rounding and the CRC take some TBS over the highest code rate, most of all tiny ones."""
    supported = supported_mcs(shape, sinr)
    for mcs in range(supported, -1, -1):
        if holds(shape, mcs, tbs_of(shape, mcs)):
            return mcs
    for mcs in range(supported + 1, shape.max_mcs + 1):
        if holds(shape, mcs, tbs_of(shape, mcs)):
            return mcs
    return NO_MCS


@inner_loop
def largest_tbs(shape: Shape, sinr: float) -> int:
    mcs = _legal_mcs(shape, sinr)
    return 0 if mcs == NO_MCS else tbs_of(shape, mcs)


@inner_loop
def new_data_mcs(shape: Shape, sinr: float, pending_bits: float) -> int:
    """Go below what the SINR supports, for fewer errors, while the TB holds as much data."""
    mcs = _legal_mcs(shape, sinr)
    if mcs == NO_MCS:
        return NO_MCS
    useful_bits = min(pending_bits, tbs_of(shape, mcs))
    for lower in range(mcs - 1, -1, -1):
        tbs = tbs_of(shape, lower)
        if tbs >= useful_bits and holds(shape, lower, tbs):
            mcs = lower
        elif lower < mcs - 1:  # not at once: a table's efficiency dips where 64QAM begins
            break
    return mcs


@inner_loop
def retransmission_mcs(shape: Shape, sinr: float, tbs: float) -> int:
    """Return the reserved index of the modulation that suits the SINR, or the next with room."""
    for mcs in range(supported_mcs(shape, sinr), shape.max_mcs + 1):
        if holds(shape, mcs, tbs):
            return reserved_mcs(shape.mcs_table, int(MODULATION_ORDERS[shape.mcs_table, mcs]))
    return NO_MCS


@inner_loop
def mcs_with_tbs(shape: Shape, tbs: float) -> int:
    """Return an explicit MCS that gives just this TBS, for a UE that may not know the size yet."""
    res = counted_res(shape.res_per_prb, shape.prbs) * shape.layers
    for mcs in range(shape.max_mcs + 1):
        # Rounding never moves a TBS further than this from its information bits.
        is_near = abs(res * EFFICIENCIES[shape.mcs_table, mcs] - tbs) < 0.06 * tbs + 32
        if is_near and tbs_of(shape, mcs) == tbs and holds(shape, mcs, tbs):
            return mcs
    return NO_MCS
