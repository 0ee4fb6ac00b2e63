"""What a host knows of a grant by 3GPP TS 38.214, section 5.1.3, and of its DMRS by TS 38.211.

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
    first_symbol: int | None = None
    data_beside_dmrs: bool = False

    @classmethod
    def of(cls, slot: pb.Slot) -> "SlotShape":
        given = {field.name: value for field, value in slot.ListFields()}
        return cls(**{"prbs": 0, "symbols": 0, **given})

    @property
    def has_room(self) -> bool:
        return self.symbols >= 3

    @property
    def end_symbol(self) -> int:
        return min(14, self.symbols + (2 if self.first_symbol is None else self.first_symbol))

    def dmrs_for(self, layers: int) -> tuple[int, int] | None:
        """Return the DMRS symbols and CDM groups without data for so many UEs of one layer."""
        all_groups = self.dmrs_type + 1
        length = 1 if layers <= 2 * all_groups else 2
        groups = min(-(-layers // 2), all_groups) if self.data_beside_dmrs else all_groups
        symbols = dmrs_symbols(self.end_symbol, self.dmrs_positions - 1, length)
        return (len(symbols), groups) if symbols and layers <= 4 * all_groups else None

    def allocation(self, prbs: int, layers: int = 1) -> "Allocation":
        """Return one UE's, in a group of so many."""
        symbols, groups = self.dmrs_for(layers) or (self.symbols, self.dmrs_type + 1)
        res_per_prb = data_res_per_prb(self.symbols, self.dmrs_type, symbols, groups)
        return Allocation(self.mcs_table, prbs, res_per_prb)


def dmrs_symbols(end_symbol: int, additional_position: int, length: int) -> list[int]:
    """TS 38.211, tables 7.4.1.1.2-3 and -4, for mapping type A. Empty: there is no such DMRS."""
    if length == 2:
        if end_symbol < 4 or additional_position > 1:
            return []
        later = [] if end_symbol < 10 else [8, 9] if end_symbol < 13 else [10, 11]
        return [2, 3, *later * additional_position]
    if additional_position == 0 or end_symbol < 8:
        return [2]
    if additional_position == 3 and end_symbol >= 12:
        return [2, 5, 8, 11]
    last = 7 if end_symbol < 10 else 9 if end_symbol < 13 else 11
    return [2, last] if additional_position == 1 or last == 7 else [2, (last + 3) // 2, last]


def data_res_per_prb(symbols: int, dmrs_type: int, dmrs_symbol_count: int, cdm_groups: int) -> int:
    return 12 * symbols - dmrs_symbol_count * cdm_groups * 12 // (dmrs_type + 1)


class Allocation(NamedTuple):
    mcs_table: int
    prbs: int
    res_per_prb: int
    layers: int = 1

    def tbs_bits(self, mcs: int) -> int:
        modulation_bits, rate = MCS_TABLES[self.mcs_table][mcs]
        res = self.prbs * min(self.res_per_prb, 156) * self.layers
        return _tbs_bits(res * modulation_bits * rate, rate)

    def holds(self, mcs: int, tbs_bits: int) -> bool:
        """Whether the code rate, with the CRCs, is at most 0.95. A UE may skip a higher one."""
        modulation_bits = MCS_TABLES[self.mcs_table][mcs].modulation_bits
        coded_bits = self.prbs * self.res_per_prb * self.layers * modulation_bits
        bits = tbs_bits + (24 if tbs_bits > 3824 else 16)
        bits += 24 * -(-bits // 8424) * (bits > 8448)
        return 20 * bits <= 19 * coded_bits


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
