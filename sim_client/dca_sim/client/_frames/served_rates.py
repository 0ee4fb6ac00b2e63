"""The recent mean rates that the policy `pf` needs."""

import math
from collections.abc import Iterable


class ServedRates:
    """Each user's delivered rate, averaged with exponential forgetting over `window` channel uses.

    Frames differ in length, so the average is over channel uses and not over frames.
    """

    def __init__(self, window: float = 1000.0) -> None:
        self._window = window
        self._rates: dict[int, float] = {}

    def column(self, user_ids: Iterable[int]) -> list[float]:
        """Return `Users.served_rate`. A new user has 0, and one that is absent is forgotten."""
        self._rates = {user_id: self._rates.get(user_id, 0.0) for user_id in user_ids}
        return list(self._rates.values())

    def record(self, user_ids: Iterable[int], bits: Iterable[float], frame_length: int) -> None:
        """Let a frame pass in which these users were delivered so many bits."""
        kept = math.exp(-frame_length / self._window)
        rates = {user_id: kept * rate for user_id, rate in self._rates.items()}
        for user_id, delivered in zip(user_ids, bits, strict=True):
            rates[user_id] = rates.get(user_id, 0.0) + (1 - kept) * delivered / frame_length
        self._rates = rates

    def add(self, user_id: int, bits: float) -> None:
        """Count bits that take no time of their own, as a slot's grant does."""
        self._rates[user_id] = self._rates.get(user_id, 0.0) + bits / self._window

    def forget(self, user_id: int) -> None:
        self._rates.pop(user_id, None)
