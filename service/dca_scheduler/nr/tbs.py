"""The transport block size (TBS) of TS 38.214, section 5.1.3.2, in that section's variables."""

import math

import numpy as np

from dca_scheduler.kernels.jit import inner_loop
from dca_scheduler.nr.mcs import CODE_RATES, EFFICIENCIES

# fmt: off
_SMALL_TBS = np.array([  # table 5.1.3.2-1
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1352, 32), *range(1352, 1929, 64),
    2024, 2088, 2152, 2216, 2280, *range(2408, 2857, 64),
    2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
])
# fmt: on
HIGHEST_CODE_RATE = 0.95  # above it a UE may skip a first transmission: section 5.1.3
SMALLEST_TBS = 24


@inner_loop
def counted_res(res_per_prb: int, prbs: int) -> int:
    """Return N_RE from N'_RE (step 1)."""
    return min(156, res_per_prb) * prbs


@inner_loop
def tbs_bits(table: int, mcs: int, n_re: int, layers: int) -> int:
    n_info = n_re * EFFICIENCIES[table, mcs] * layers  # step 2
    if n_info <= 3824:
        return _small_tbs(n_info)
    return _large_tbs(n_info, CODE_RATES[table, mcs])


@inner_loop
def _small_tbs(n_info: float) -> int:
    """Step 3."""
    n = max(3, int(math.log2(n_info)) - 6)
    quantized = int(n_info) >> n << n
    entry = 0
    while _SMALL_TBS[entry] < quantized:
        entry += 1
    return int(_SMALL_TBS[entry])


@inner_loop
def _large_tbs(n_info: float, code_rate: float) -> int:
    """Step 4."""
    n = int(math.log2(n_info - 24)) - 5
    quantized = max(3840, int((n_info - 24) / (1 << n) + 0.5) << n)
    code_blocks = 1
    if code_rate <= 1 / 4:
        code_blocks = math.ceil((quantized + 24) / 3816)
    elif quantized > 8424:
        code_blocks = math.ceil((quantized + 24) / 8424)
    return 8 * code_blocks * math.ceil((quantized + 24) / (8 * code_blocks)) - 24


@inner_loop
def bits_with_crcs(tbs: float) -> float:
    """The TB's CRC, and those of its code blocks at a high rate: TS 38.212, 7.2.1 and 5.2.2."""
    bits = tbs + (24 if tbs > 3824 else 16)
    return bits + 24 * math.ceil(bits / 8424) if bits > 8448 else bits


@inner_loop
def is_decodable(tbs: float, coded_bits: float) -> bool:
    return bits_with_crcs(tbs) <= HIGHEST_CODE_RATE * coded_bits
