"""The standardized 5QIs of TS 23.501, table 5.7.4-1."""

from typing import Any

from dca.v1 import cell_pb2 as pb

# fmt: off
DELAY_BUDGETS_MS = {
    # GBR
    1: 100, 2: 150, 3: 50, 4: 300, 65: 75, 66: 100, 67: 100,
    71: 150, 72: 300, 73: 300, 74: 500, 75: 50, 76: 500,
    # Non-GBR
    5: 100, 6: 300, 7: 100, 8: 300, 9: 300, 10: 1100, 69: 60, 70: 200, 79: 50, 80: 10,
    # Delay-critical GBR
    82: 10, 83: 10, 84: 30, 85: 5, 86: 5, 87: 5, 88: 10, 89: 15, 90: 20,
}
# fmt: on


def five_qi_flow(five_qi: int, *, core_delay_ms: float = 0.0, **fields: Any) -> pb.Flow:
    """Return a `Flow` with the 5QI's packet delay budget, less what the core network takes of it.

    `fields` are the flow's others, such as its `id`. A 5QI names no rate: give `guaranteed_bps`.
    """
    if five_qi not in DELAY_BUDGETS_MS:
        raise ValueError(
            f"5QI {five_qi} is not standardized; these are: {sorted(DELAY_BUDGETS_MS)}"
        )
    return pb.Flow(**{"delay_budget_ms": DELAY_BUDGETS_MS[five_qi] - core_delay_ms, **fields})
