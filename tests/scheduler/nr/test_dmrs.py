"""The DMRS tables, against the emulator's own and Sionna's."""

from itertools import product

import pytest

from dca_scheduler.nr.dmrs import LAYOUTS, dmrs_symbols, free_ports
from dca_sim.client import _transport
from dca_sim.slot_cell.stream.antenna_ports import SINGLE_USER_VALUES, TABLES
from tests.support import lacking

CASES = [*product(range(3, 15), (1, 2), range(4))]  # the duration, length and additional position


def test_the_scheduler_and_the_emulator_agree_on_the_symbols():
    assert dmrs_symbols(14, 1, 2) == (2, 7, 11)
    for duration, length, position in CASES:
        own = _transport.dmrs_symbols(duration, position, length)
        assert [*dmrs_symbols(duration, length, position)] == own


def test_every_set_of_ports_is_a_row_that_the_dci_has():
    assert [len(TABLES[dmrs_type]) for dmrs_type in (1, 2)] == [31, 58]
    found = set()
    for layout, (dmrs_type, length, groups) in enumerate(LAYOUTS):
        for rank, is_shared, taken in product(range(1, 5), (False, True), range(2**12)):
            if ports := free_ports(layout, rank, is_shared, taken):
                assert (ports.bit_count(), ports & taken) == (rank, 0)
                found.add((dmrs_type, TABLES[dmrs_type].index((groups, ports, length)), is_shared))
    assert not {(t, value, True) for t in (1, 2) for value in SINGLE_USER_VALUES[t]} & found
    assert len({row[:2] for row in found}) == 31 + 58 - 5  # all but those that skip ports


@pytest.mark.slow
def test_the_symbols_are_sionnas():
    """Sionna has the PUSCH's table, which for mapping type A is the same."""
    try:
        from sionna.phy.nr import PUSCHConfig
    except ImportError:
        lacking("Sionna")
    for duration, length, position in CASES:
        if duration > 3 and (length == 1 or position < 2):
            config = PUSCHConfig(symbol_allocation=[0, duration])
            config.dmrs.length, config.dmrs.additional_position = length, position
            assert [*dmrs_symbols(duration, length, position)] == config.dmrs_symbol_indices
