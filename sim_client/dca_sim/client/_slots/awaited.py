"""Which transmission a piece of HARQ feedback is about."""


class AwaitedFeedback:
    """The transmissions that have had no answer yet.

    Feedback without a slot number names only a process. So a process takes no new TB while an
    answer to its last one may still come: a late ACK would be taken for the new TB's.
    """

    def __init__(self, patience_slots: int) -> None:
        self._patience_slots = patience_slots
        self._sent: dict[int, list[tuple[int, int]]] = {}  # by UE: process and slot, oldest first
        self._is_numbered: bool | None = None  # whether all feedback so far had a slot number

    def add(self, user_id: int, process: int, slot: int) -> None:
        self._sent.setdefault(user_id, []).append((process, slot))

    def answer(self, user_id: int, process: int, slot: int | None) -> int | None:
        """Return the slot of the transmission that is answered, if any."""
        self._is_numbered = slot is not None and self._is_numbered is not False
        for each in (sent := self._sent.get(user_id, [])):
            if each[0] == process and slot in (None, each[1]):
                sent.remove(each)
                return each[1]
        return slot

    def held_processes(self, user_id: int) -> set[int]:
        sent = [] if self._is_numbered else self._sent.get(user_id, [])
        return {process for process, _ in sent}

    def expire(self, now: int) -> None:
        oldest = now - self._patience_slots
        for user_id, sent in [*self._sent.items()]:
            while sent and sent[0][1] < oldest:
                del sent[0]
            if not sent:
                del self._sent[user_id]
