"""The DCI's antenna port tables for one codeword: TS 38.212, tables 7.3.1.2.2-1 to -4.

They are written apart from the scheduler's, in the order of the DCI's values.
"""

from typing import NamedTuple


class PortRow(NamedTuple):
    cdm_groups: int
    ports: int  # a mask
    length: int


def _rows(cdm_groups: int, length: int, *sets: tuple[int, ...]) -> list[PortRow]:
    return [PortRow(cdm_groups, sum(1 << port for port in ports), length) for ports in sets]


def _each_alone(count: int) -> list[tuple[int, ...]]:
    return [(port,) for port in range(count)]


def _pairs(count: int) -> list[tuple[int, ...]]:
    return [(port, port + 1) for port in range(0, count, 2)]


_FIRST_ELEVEN = [
    *_rows(1, 1, *_each_alone(2), (0, 1)),
    *_rows(2, 1, *_each_alone(4), *_pairs(4), (0, 1, 2), (0, 1, 2, 3)),
]
TABLES = {  # by dmrs-Type, for a maxLength of 2; with 1, the rows of length 1 alone
    1: [
        *_FIRST_ELEVEN,
        *_rows(2, 1, (0, 2)),
        *_rows(2, 2, *_each_alone(8), *_pairs(8), (0, 4), (2, 6), (0, 1, 4), (2, 3, 6)),
        *_rows(2, 2, (0, 1, 4, 5), (2, 3, 6, 7), (0, 2, 4, 6)),
    ],
    2: [
        *_FIRST_ELEVEN,
        *_rows(3, 1, *_each_alone(6), *_pairs(6), (0, 1, 2), (3, 4, 5), (0, 1, 2, 3)),
        *_rows(2, 1, (0, 2)),
        *_rows(3, 2, *_each_alone(12), *_pairs(12), (0, 1, 6), (2, 3, 8), (4, 5, 10)),
        *_rows(3, 2, (0, 1, 6, 7), (2, 3, 8, 9), (4, 5, 10, 11)),
        *_rows(1, 2, (0,), (1,), (6,), (7,), (0, 1), (6, 7)),
        *_rows(2, 2, (0, 1), (2, 3), (6, 7), (8, 9)),
    ],
}
# With these values a UE takes it that no other shares its PRBs: TS 38.214, section 5.1.6.2.
SINGLE_USER_VALUES = {1: (2, 9, 10, 11, 30), 2: (2, 10, 23)}
