"""The MCS tables and transport block sizes of 3GPP TS 38.214, section 5.1.3."""

import math

import numpy as np

from dca_scheduler.kernels.jit import Floats, inner_loop

# fmt: off
# Tables 5.1.3.1-1 and -2: for each number of bits in a symbol, the code rates × 1024.
_RATES_BY_MODULATION: tuple[dict[int, tuple[float, ...]], ...] = (
    {2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
     4: (340, 378, 434, 490, 553, 616, 658),
     6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)},
    {2: (120, 193, 308, 449, 602),
     4: (378, 434, 490, 553, 616, 658),
     6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
     8: (682.5, 711, 754, 797, 841, 885, 916.5, 948)},
)
_SMALL_SIZES_BITS = np.array([  # table 5.1.3.2-1
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1352, 32), *range(1352, 1929, 64),
    2024, 2088, 2152, 2216, 2280, *range(2408, 2857, 64),
    2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
])
# fmt: on


def _tables() -> Floats:
    tables = np.zeros((2, 3, 32))
    for number, rates in enumerate(_RATES_BY_MODULATION, 1):
        rows = [(bits, rate / 1024) for bits in rates for rate in rates[bits]]
        rows += [(bits, 0) for bits in rates]  # the reserved indexes
        tables[:, number] = np.transpose(rows)
    return tables


MODULATIONS, CODE_RATES = _tables()  # [the table's number, MCS index]
TOP_MCS = np.array([0, 28, 27])
EFFICIENCIES = MODULATIONS * CODE_RATES  # in bits per resource element
_CRC_BITS = 24


@inner_loop
def data_elements(prbs: int, data_symbols: int) -> int:
    return min(156, 12 * data_symbols) * prbs


@inner_loop
def block_bits(table: int, mcs: int, elements: int) -> int:
    """Return the size of one layer's transport block on so many resource elements."""
    bits = elements * EFFICIENCIES[table, mcs]
    if bits <= 3824:
        grain = 1 << max(3, int(math.log2(bits)) - 6)
        wanted, entry = int(bits / grain) * grain, 0
        while _SMALL_SIZES_BITS[entry] < wanted:
            entry += 1
        return int(_SMALL_SIZES_BITS[entry])
    grain = 1 << int(math.log2(bits - _CRC_BITS)) - 5
    wanted = max(3840, grain * int((bits - _CRC_BITS) / grain + 0.5)) + _CRC_BITS
    code_blocks = 1
    if CODE_RATES[table, mcs] <= 1 / 4:
        code_blocks = -(-wanted // 3816)
    elif wanted > 8424 + _CRC_BITS:
        code_blocks = -(-wanted // 8424)
    return 8 * code_blocks * -(-wanted // (8 * code_blocks)) - _CRC_BITS
