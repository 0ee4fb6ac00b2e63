"""A checked `SlotReport`, as the tables that kernels take.

Slots count from the stream's first. A UE is named by its row, and news of unknown UEs is out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dca_scheduler.kernels.jit import Ints, Table
from dca_scheduler.request import limits

_INT, _FLOAT = np.int64, np.float64
HEAD = np.dtype(
    [
        *((name, _INT) for name in ("slot", "buffers_before_slot", "srs_ports", "unknown_ue_news")),
        *((name, _INT) for name in ("has_downlink", "symbols", "first_symbol", "max_grants")),
        ("is_reserved", np.uint8, limits.PRBS),
    ],
    align=True,
)
# The slot is that of the grant, or `harq.LAST_GRANT`.
FEEDBACK = np.dtype([(name, _INT) for name in ("ue", "process", "result", "slot")])
BUFFER = np.dtype(
    [
        ("ue", _INT),
        ("flow", _INT),  # its place among the UE's flows
        ("bits", _FLOAT),
        ("waited_ms", _FLOAT),  # NaN: not known
    ]
)
_MEASUREMENT = [
    ("ue", _INT),
    ("slot", _INT),
    ("snr_db", _FLOAT),  # NaN: not given
    ("start", _INT),  # of its precoder or channel, in the message
    ("end", _INT),
]
CSI = np.dtype([*_MEASUREMENT, ("rank", _INT), ("cqi", _INT)])  # 0 and -1: not given
SRS = np.dtype([*_MEASUREMENT, ("prbs_per_sample", _INT)])


class Report(NamedTuple):
    head: Table  # one `HEAD`
    feedback: Table
    buffers: Table
    csi: Table
    srs: Table
    unavailable: Ints
    message: NDArray[np.uint8]
