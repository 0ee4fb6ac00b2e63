"""Whom to ask for an SRS."""

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, kernel
from dca_scheduler.kernels.sorting import falling_order, scrambled


@kernel
def most_valuable(values: Floats, ports: Ints, free_ports: int, slot: int) -> Ints:
    """Take UEs by falling value, each if its `ports` still fit. One with 0 ports is never taken."""
    count = len(values)
    first = int(scrambled(slot) * count)  # ties go round from here
    rotated = np.empty(count)
    for place in range(count):
        rotated[place] = values[(first + place) % count]
    chosen, taken = falling_order(rotated), 0
    for place in range(count):
        ue = (first + chosen[place]) % count
        if 0 < ports[ue] <= free_ports:
            chosen[taken] = ue
            taken += 1
            free_ports -= ports[ue]
    return chosen[:taken]
