"""Other people's priorities for a cell stream. Pairing, precoding and link adaptation stay ours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dca_scheduler.kernels.jit import Floats


@dataclass(frozen=True, kw_only=True)
class SlotView:
    """The cell after a report's news. Each array is a copy, with an entry for each UE."""

    slot: int
    id: NDArray[np.int64]
    buffer_bits: Floats  # of all its flows
    waited_ms: Floats  # its oldest data
    since_grant_ms: Floats  # since its last grant, or since its buffer was last empty
    served_bps: Floats  # the PF average, over 100 ms. A newcomer's starts near the others'
    achievable_bps: Floats  # about what it would get with the cell to itself; never 0
    snr_db: Floats


@dataclass(frozen=True)
class SlotPolicyPlugin:
    """`priorities` returns a number of 0 or more for each UE of the view. The scheduler maximizes
    the sum of priority × rate, so `1 / view.served_bps` is proportional fair. A UE with 0 gets no
    new data. Flows' weights, guarantees, budgets and slices apply on top."""

    priorities: Callable[[SlotView], ArrayLike]
    summary: str = ""
