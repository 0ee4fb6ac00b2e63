"""What went out in one slot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dca_sim.client._transport import SlotShape


class SentGrant(NamedTuple):
    user_id: int
    first_prb: int
    prbs: int
    layers: int
    retransmission: bool
    is_decoded: bool
    mcs: int
    power_prbs: float = 0.0  # its PRBs, each counted by its part of the power there


class UeAccount(NamedTuple):
    """What the scheduler says of a UE."""

    olla_offset_db: float
    reason_slots: Mapping[str, int]


@dataclass(slots=True)
class SentSlot:
    number: int
    shape: SlotShape | None  # None: an uplink slot
    grants: list[SentGrant] = field(default_factory=list)
    sounded_ids: list[int] = field(default_factory=list)
    latencies_ns: list[int] = field(default_factory=list)  # of downlink slots decided meanwhile

    @property
    def groups(self) -> list[list[SentGrant]]:
        """Return the grants that have the same PRBs, the widest first."""
        groups: dict[tuple[int, int], list[SentGrant]] = {}
        for grant in self.grants:
            groups.setdefault((-grant.prbs, grant.first_prb), []).append(grant)
        return [groups[prbs] for prbs in sorted(groups)]
