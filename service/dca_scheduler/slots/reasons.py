"""Why a UE was or was not served in a slot. `docs/slots.md` says what each means."""

REASONS = (
    "served",
    "no data",
    "no PDSCH in this slot",
    "unavailable",
    "no PRB that it hears is free",
    "its slice is at its greatest share",
    "at its maximum rate",
    "unreachable, so only probed",
    "no free HARQ process",
    "its retransmission does not fit this slot",
    "waiting to share a grant",
    "its priority is 0",
    "not its turn",
    "max_grants is reached",
    "no SRS or PMI to pair it by",
    "too weak for MCS 0",
    "outranked",
)
SERVED, NO_DATA, NO_PDSCH, UNAVAILABLE, NO_PRBS, SLICE_FULL, CAPPED, UNREACHABLE = range(8)
NO_FREE_PROCESS, NO_FIT, WAITING, NO_PRIORITY = range(8, 12)
NOT_ITS_TURN, NO_GRANT_LEFT, UNPAIRABLE, TOO_WEAK, OUTRANKED = range(12, len(REASONS))
