"""From a predicted SINR to an MCS."""

import numpy as np

from dca_scheduler.kernels.jit import inner_loop
from dca_scheduler.nr.tbs import (
    CODE_RATES,
    EFFICIENCIES,
    MODULATIONS,
    TOP_MCS,
    block_bits,
)

# NR's LDPC codes reach 10% block errors 2 dB from Shannon's limit at the lowest MCS, and 3 dB from
# it at the highest.
GAP = 10 ** (2 / 10)
_THRESHOLDS = (
    GAP * 10 ** (EFFICIENCIES / EFFICIENCIES.max() / 10) * np.expm1(EFFICIENCIES * np.log(2))
)


@inner_loop
def carried_mcs(table: int, sinr: float) -> int:
    """Return the highest MCS that the SINR carries, or 0 if it carries none."""
    mcs = int(TOP_MCS[table])
    while mcs > 0 and sinr < _THRESHOLDS[table, mcs]:
        mcs -= 1
    return mcs


@inner_loop
def new_data_mcs(table: int, sinr: float, elements: int, queue_bits: float) -> int:
    """Go below what the SINR carries, for fewer errors, while the block holds as much of use."""
    mcs = carried_mcs(table, sinr)
    useful_bits = min(queue_bits, block_bits(table, mcs, elements))
    for lower in range(mcs - 1, -1, -1):
        if block_bits(table, lower, elements) >= useful_bits:
            mcs = lower
        elif lower < mcs - 1:  # not at once: a table's efficiency dips where 64QAM begins
            break
    return mcs


@inner_loop
def retransmission_mcs(table: int, sinr: float, elements: int, size_bits: float) -> int:
    """Return the reserved index of the modulation that suits the SINR and has room for the size."""
    top = int(TOP_MCS[table])
    index = top + int(MODULATIONS[table, carried_mcs(table, sinr)]) // 2
    while index < 31 and size_bits > elements * MODULATIONS[table, index] * CODE_RATES[table, top]:
        index += 1
    return index
