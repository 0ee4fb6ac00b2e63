"""What the tracker remembers of one UE, beside its channel estimate."""

from dataclasses import dataclass, field

from dca_sim.client._slots.harq import Harq

_GRANTS_OF_A_DOWNLOAD = 4
_REQUESTS_BEFORE_SILENT, _MOST_BACK_OFF = 2, 8


@dataclass(slots=True)
class Backlog:
    """The time since the UE's queue was last empty."""

    since: int
    bits: float = 0.0
    grants: int = 0


@dataclass(slots=True)
class TrackedUe:
    backlog: Backlog
    harq: Harq = field(default_factory=Harq)
    served_rate: float = 0.0  # in bits a slot
    srs_requests: int = 0  # since its last SRS
    srs_requested_at: int = 0

    def starts_a_download(self, bits: float, now: int) -> bool:
        """Count a new TB. True: the served rate is far behind what the UE is now getting."""
        backlog = self.backlog
        backlog.bits += bits
        backlog.grants += 1
        is_ahead = backlog.bits > 2 * self.served_rate * (now + 1 - backlog.since)
        return backlog.grants == _GRANTS_OF_A_DOWNLOAD and is_ahead

    def age_while_silent(self, now: int) -> float | None:
        """The scheduler sounds the oldest estimate first. So a UE whose SRS does not come is given
        an age from its last request, and that age grows more slowly after each."""
        if self.srs_requests < _REQUESTS_BEFORE_SILENT:
            return None
        return (now - self.srs_requested_at) / min(self.srs_requests, _MOST_BACK_OFF)
