"""One user's HARQ processes, and the outer loop that its feedback drives."""

from dataclasses import dataclass

PROCESSES, TRANSMISSIONS = 16, 4
_UP_DB, _DOWN_DB = 0.1, 0.9  # they balance at 10% errors
_MOST_OFFSET_DB = 10.0  # with a wider floor, weak users starve
_MOST_CUT_DB = 30.0
_NACKS_BEFORE_CUT = 4
_DROPS_BEFORE_PROBING = 8
_SILENCES_FOR_A_NACK = 3  # in a row. Fewer are lost feedback, which says nothing of the downlink


@dataclass(slots=True)
class Block:
    tbs_bits: int
    payload_bits: float
    first_sent_at: int
    sent_at: int
    may_raise: bool  # whether an ACK shows that a higher MCS might have done
    may_lower: bool
    transmissions: int = 1
    has_taught: bool = False  # the outer loop, which learns from first transmissions
    has_failed: bool = False  # and awaits retransmission
    is_dropped: bool = False  # and has not been handed back yet

    def fail(self) -> None:
        self.has_failed = True
        self.is_dropped |= self.transmissions == TRANSMISSIONS


class OuterLoop:
    """Past the offset's floor the user's mean SNR is cut instead, or it would never recover."""

    def __init__(self) -> None:
        self.offset_db = self.snr_cut_db = 0.0
        self._nacks_in_a_row = 0

    def acknowledged(self, may_raise: bool) -> None:
        self._nacks_in_a_row = 0
        if self.snr_cut_db > 0:
            self.snr_cut_db = max(self.snr_cut_db - _UP_DB, 0.0)
        elif may_raise or self.offset_db < 0:
            self.offset_db = min(self.offset_db + _UP_DB, _MOST_OFFSET_DB)

    def failed(self, may_lower: bool) -> None:
        self._nacks_in_a_row += 1
        if self.offset_db > -_MOST_OFFSET_DB:
            self.offset_db = max(self.offset_db - _DOWN_DB, -_MOST_OFFSET_DB)
        elif may_lower and (self.snr_cut_db > 0 or self._nacks_in_a_row >= _NACKS_BEFORE_CUT):
            self.snr_cut_db = min(self.snr_cut_db + _DOWN_DB, _MOST_CUT_DB)


class Harq:
    def __init__(self) -> None:
        self.blocks: dict[int, Block] = {}  # by process, the oldest first
        self.loop = OuterLoop()
        self.reported: int | None = None  # the failed process of the last reports
        self._last_new_at = self._drops_in_a_row = self._silences_in_a_row = 0

    def takes_new_data(self, now: int, probe_interval: int, held: set[int]) -> bool:
        """A user that hears nothing is only probed, so that its queue cannot fill the carrier."""
        is_probed = self._drops_in_a_row >= _DROPS_BEFORE_PROBING
        if is_probed and (self.blocks or now - self._last_new_at < probe_interval):
            return False
        return self.free_process(held) is not None

    def oldest_failed(self) -> int | None:
        for process, block in self.blocks.items():
            if block.has_failed and not block.is_dropped:
                return process
        return None

    def take_reported(self) -> int | None:
        process, self.reported = self.reported, None
        return process if process in self.blocks else None

    def free_process(self, held: set[int]) -> int | None:
        for process in range(PROCESSES):
            if process not in self.blocks and process not in held:
                return process
        return None

    def send(self, process: int, block: Block) -> None:
        self.blocks[process], self._last_new_at = block, block.sent_at

    def send_again(self, process: int, now: int) -> None:
        block = self.blocks[process]
        block.sent_at, block.has_failed = now, False
        block.transmissions += 1

    def hear(self, process: int, ack: bool, sent_at: int | None, is_exact: bool) -> None:
        """Unless `is_exact`, it may also be about a later transmission of the same TB."""
        self._silences_in_a_row = 0
        block = self.blocks.get(process)
        if block is None:
            return
        sent_at = block.sent_at if sent_at is None else sent_at
        if not block.first_sent_at <= sent_at <= block.sent_at:
            return
        if sent_at == block.first_sent_at:
            self._teach(block, ack)
        if ack:
            del self.blocks[process]
            self._drops_in_a_row = 0
        elif sent_at == block.sent_at or not is_exact:
            block.fail()

    def _teach(self, block: Block, ack: bool) -> None:
        if block.has_taught:
            return
        block.has_taught = True
        if ack:
            self.loop.acknowledged(block.may_raise)
        else:
            self.loop.failed(block.may_lower)

    def _time_out(self, block: Block) -> None:
        block.fail()
        self._silences_in_a_row += 1
        if block.transmissions == 1 and self._silences_in_a_row >= _SILENCES_FOR_A_NACK:
            self._teach(block, ack=False)

    def expire(self, unheard_before: int, unsent_before: int) -> list[tuple[int, int, float]]:
        """Free the dropped blocks, and return their processes, sizes and payloads."""
        dropped = []
        for process, block in self.blocks.items():
            if not block.has_failed and block.sent_at < unheard_before:
                self._time_out(block)
            if block.is_dropped or (block.has_failed and block.sent_at < unsent_before):
                dropped.append((process, block.tbs_bits, block.payload_bits))
        for process, *_ in dropped:
            del self.blocks[process]
        self._drops_in_a_row += len(dropped)
        return dropped
