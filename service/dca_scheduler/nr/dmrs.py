"""The PDSCH's DMRS: its symbols (TS 38.211) and the ports that a DCI can name (TS 38.212).

Only mapping type A, with dmrs-TypeA-Position at pos2, and one codeword.
"""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Ints, inner_loop

# Tables 7.4.1.1.2-3 and -4 of TS 38.211. For each DMRS length, and from each duration l_d on:
# the additional positions for dmrs-AdditionalPosition 1, 2 and 3.
_FRONT = 2
_ADDITIONAL: dict[int, dict[int, tuple[tuple[int, ...], ...]]] = {
    1: {
        3: ((), (), ()),
        8: ((7,), (7,), (7,)),
        10: ((9,), (6, 9), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    2: {4: ((),), 10: ((8,),), 13: ((10,),)},
}
# Tables 7.3.1.2.2-1 to -4 of TS 38.212. For each type, length and number of CDM groups without
# data: the sets of ports, a hexadecimal digit to a port. A UE that is given a set marked with *
# takes it that no other UE shares its PRBs (TS 38.214, 5.1.6.2).
_PORT_SETS = {
    (1, 1, 1): "0 1 01*",
    (1, 1, 2): "0 1 2 3 01 23 012* 0123*",
    (1, 2, 2): "0 1 2 3 4 5 6 7 01 23 45 67 014 236 0145 2367",
    (2, 1, 1): "0 1 01*",
    (2, 1, 2): "0 1 2 3 01 23 012 0123*",
    (2, 1, 3): "0 1 2 3 4 5 01 23 45 012 345 0123",
    (2, 2, 1): "0 1 6 7 01 67",
    (2, 2, 2): "01 23 67 89",
    (2, 2, 3): "0 1 2 3 4 5 6 7 8 9 a b 01 23 45 67 89 ab 016 238 45a 0167 2389 45ab",
}
LAYOUTS = tuple(_PORT_SETS)  # each (type, length, CDM groups without data)
MOST_RANK, MOST_PORTS = 4, 12


def _port_masks() -> Ints:
    """Return [layout, whether the PRBs are shared, rank, choice]. 0 follows the last choice."""
    masks = np.zeros((len(LAYOUTS), 2, MOST_RANK + 1, MOST_PORTS + 1), np.int64)
    for layout, sets in enumerate(_PORT_SETS.values()):
        for word in sets.split():
            ports = word.removesuffix("*")
            for is_shared in range(1 + (ports == word)):
                choices = masks[layout, is_shared, len(ports)]
                choices[np.count_nonzero(choices)] = sum(1 << int(port, 16) for port in ports)
    return masks


_PORT_MASKS = _port_masks()


def dmrs_symbols(duration: int, length: int, additional_position: int) -> tuple[int, ...]:
    """`duration` is l_d: from the slot's start to the PDSCH's end. Empty: 3GPP has no such DMRS."""
    rows = [row for shortest, row in _ADDITIONAL[length].items() if duration >= shortest]
    if not rows or additional_position > len(rows[-1]):
        return ()
    starts = (_FRONT, *(rows[-1][additional_position - 1] if additional_position else ()))
    return tuple(start + offset for start in starts for offset in range(length))


def dmrs_res(dmrs_type: int, cdm_groups: int, symbols: int) -> int:
    """Return the REs of a PRB that carry no data: N_DMRS of TS 38.214, 5.1.3.2."""
    return symbols * cdm_groups * (6 if dmrs_type == 1 else 4)


class Layout(NamedTuple):
    port_table: int  # its place in `LAYOUTS`
    cdm_groups: int
    dmrs_length: int
    dmrs_symbol_mask: int
    dmrs_symbol_count: int
    res_per_prb: int  # N'_RE


def layouts_for(
    dmrs_type: int,
    max_length: int,
    additional_position: int,
    first_symbol: int,
    symbols: int,
    x_overhead: int,
) -> list[Layout]:
    """Return those that a PDSCH can have, the one with most data REs first."""
    layouts = []
    for port_table, (its_type, length, groups) in enumerate(LAYOUTS):
        places = dmrs_symbols(first_symbol + symbols, length, additional_position)
        res = 12 * symbols - dmrs_res(its_type, groups, len(places)) - x_overhead
        if its_type == dmrs_type and length <= max_length and places and res > 0:
            mask = sum(1 << symbol for symbol in places)
            layouts.append(Layout(port_table, groups, length, mask, len(places), res))
    return sorted(layouts, key=lambda layout: -layout.res_per_prb)


@inner_loop
def free_ports(layout: int, rank: int, is_shared: bool, taken: int) -> int:
    """Return the lowest set of `rank` ports that avoids the `taken`, as a mask; 0 for none."""
    choices = _PORT_MASKS[layout, int(is_shared), rank]
    choice = 0
    while choices[choice] & taken:
        choice += 1
    return int(choices[choice])
