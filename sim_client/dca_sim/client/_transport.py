"""What a host knows of a grant by 3GPP TS 38.214, section 5.1.3.

It is written apart from the scheduler's, so that the emulated cell can check one by the other.
"""

from bisect import bisect_left
from typing import NamedTuple

from dca.v1 import scheduler_pb2 as pb


class Mcs(NamedTuple):
    modulation_bits: int
    rate_in_2048: int  # 0 for a reserved index

    @property
    def efficiency(self) -> float:
        return self.modulation_bits * self.rate_in_2048 / 2048


def _table(modulations: str, rates: str) -> list[Mcs]:
    in_2048 = [int(2 * float(rate)) for rate in rates.split()]
    return [Mcs(int(bits), rate) for bits, rate in zip(modulations, in_2048, strict=True)]


MCS_TABLES = {
    1: _table(
        "2" * 10 + "4" * 7 + "6" * 12 + "246",
        "120 157 193 251 308 379 449 526 602 679 340 378 434 490 553 616 658 "
        "438 466 517 567 616 666 719 772 822 873 910 948 0 0 0",
    ),
    2: _table(
        "2" * 5 + "4" * 6 + "6" * 9 + "8" * 8 + "2468",
        "120 193 308 449 602 378 434 490 553 616 658 466 517 567 616 666 719 772 822 873 "
        "682.5 711 754 797 841 885 916.5 948 0 0 0 0",
    ),
}
TOP_MCS = {1: 28, 2: 27}
# fmt: off
_SMALL_SIZES_BYTES = (
    *range(3, 25), 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 51, 54, 57, 60, 63, 66, 69, 72,
    76, 80, 84, 88, 92, 96, 101, 106, 111, 116, 123, 129, 133, 141, 145, 149, 153, 157, 161, 165,
    169, 177, 185, 193, 201, 209, 217, 225, 233, 241, 253, 261, 269, 277, 285, 301, 309, 317, 325,
    333, 341, 349, 357, 372, 388, 405, 421, 437, 453, 469, 478,
)
# fmt: on


class SlotShape(NamedTuple):
    """The contract's `Slot`, with its defaults applied."""

    prbs: int
    symbols: int
    numerology: int = 1
    prb_step: int = 4
    max_grants: int = 16
    mcs_table: int = 2
    dmrs_type: int = 2
    dmrs_positions: int = 1
    soundings: int = 0

    @classmethod
    def of(cls, slot: pb.Slot) -> "SlotShape":
        given = {field.name: value for field, value in slot.ListFields()}
        return cls(**{"prbs": 0, "symbols": 0, **given})

    @property
    def has_room(self) -> bool:
        return self.symbols >= 3

    def elements(self, prbs: int, dmrs_symbols: int) -> int:
        return prbs * min(12 * (self.symbols - dmrs_symbols), 156)

    def tbs_bits(self, mcs: int, prbs: int, dmrs_symbols: int) -> int:
        modulation_bits, rate = MCS_TABLES[self.mcs_table][mcs]
        return _tbs_bits(self.elements(prbs, dmrs_symbols) * modulation_bits * rate, rate)

    def largest_tbs_bits(self, prbs: int, dmrs_symbols: int) -> int:
        return self.tbs_bits(TOP_MCS[self.mcs_table], prbs, dmrs_symbols)


def _tbs_bits(information_in_2048: int, rate_in_2048: int) -> int:
    """In whole numbers, so that nothing is rounded but where the standard says."""
    if information_in_2048 <= 3824 * 2048:
        bits = information_in_2048 // 2048
        dropped = max(3, bits.bit_length() - 7)
        return (
            8 * _SMALL_SIZES_BYTES[bisect_left(_SMALL_SIZES_BYTES, bits >> dropped << dropped - 3)]
        )
    bits = information_in_2048 // 2048 - 24
    dropped = bits.bit_length() - 6
    bits = max(3840, (bits + (1 << dropped - 1)) >> dropped << dropped)
    segment_bits = 3816 if rate_in_2048 <= 512 else 8424 if bits > 8424 else bits + 24
    unit_bits = 8 * -(-(bits + 24) // segment_bits)
    return bits + -(bits + 24) % unit_bits
