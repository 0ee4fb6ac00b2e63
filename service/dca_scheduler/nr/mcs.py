"""The MCS and CQI tables of TS 38.214. Arrays are [the table's number, index]."""

import numpy as np

from dca_scheduler.kernels.jit import Floats, inner_loop

# fmt: off
# Tables 5.1.3.1-1 and -2: for each modulation order Q_m, the target code rates × 1024.
_RATES_BY_ORDER: tuple[dict[int, tuple[float, ...]], ...] = (
    {2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
     4: (340, 378, 434, 490, 553, 616, 658),
     6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)},
    {2: (120, 193, 308, 449, 602),
     4: (378, 434, 490, 553, 616, 658),
     6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
     8: (682.5, 711, 754, 797, 841, 885, 916.5, 948)},
)
# Tables 5.2.2.1-2 and -3: Q_m × code rate × 1024. CQI 0 is "out of range".
CQI_EFFICIENCIES = np.array([
    [0] * 16,
    [0, 156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688],
    [0, 156, 386, 898, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688, 6376, 7080, 7584],
]) / 1024
# fmt: on


def _tables() -> Floats:
    tables = np.zeros((2, 3, 32))
    for number, rates in enumerate(_RATES_BY_ORDER, 1):
        rows = [(order, rate / 1024) for order in rates for rate in rates[order]]
        rows += [(order, 0) for order in rates]  # the reserved indexes
        tables[:, number] = np.transpose(rows)
    return tables


MODULATION_ORDERS, CODE_RATES = _tables()
EFFICIENCIES = MODULATION_ORDERS * CODE_RATES  # in bits per RE and layer
TOP_MCS = np.array([0, 28, 27])
TOP_CQI = 15


@inner_loop
def reserved_mcs(table: int, modulation_order: int) -> int:
    """Return the index that names this modulation alone, for a retransmission."""
    return int(TOP_MCS[table]) + modulation_order // 2
