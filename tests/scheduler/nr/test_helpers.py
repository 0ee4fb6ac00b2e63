"""`dca_scheduler.nr`, against the emulator's own reading of the standard."""

from itertools import product

import pytest

from dca_scheduler import InvalidRequestError, nr
from dca_sim.client._transport import MCS_TABLES, TOP_MCS, Allocation
from dca_sim.slot_cell.stream.antenna_ports import TABLES, PortRow


def test_sizes_rates_and_modulations():
    for table, prbs, res, layers in product((1, 2), (1, 7, 273), (12, 140, 164), (1, 4)):
        theirs = Allocation(table, prbs, res, layers)
        for mcs in range(TOP_MCS[table] + 1):
            size = nr.tbs_bits(mcs, prbs, res, layers, table)
            assert size == theirs.tbs_bits(mcs)
            assert nr.is_decodable(size, mcs, prbs, res, layers, table) == theirs.holds(mcs, size)
            pair = nr.modulation_order(mcs, table), 2048 * nr.code_rate(mcs, table)
            assert pair == MCS_TABLES[table][mcs]
    assert [nr.mcs_for_cqi(cqi) for cqi in (0, 1, 9, 15)] == [0, 0, 15, 27]


@pytest.mark.parametrize(
    ("ranks", "res_per_prb"), [([1], 140), ([2, 2], 136), ([1] * 6, 132), ([4, 4, 4], 120)]
)
def test_a_group_gets_the_cheapest_dmrs_that_a_dci_can_name(ranks, res_per_prb):
    group = nr.dmrs_for(ranks, 12)
    assert [each.dmrs_ports.bit_count() for each in group] == ranks
    assert sum(each.dmrs_ports for each in group).bit_count() == sum(ranks)
    for each in group:
        assert PortRow(each.cdm_groups, each.dmrs_ports, each.dmrs_length) in TABLES[2]
        assert each.res_per_prb == res_per_prb


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: nr.tbs_bits(28, 52, 140), "mcs is 28"),
        (lambda: nr.tbs_bits(1, 0, 140), "prbs is 0"),
        (lambda: nr.mcs_for_cqi(3, table=3), "table is 3"),
        (lambda: nr.dmrs_for([4, 4, 1], 12, dmrs_type=1), "no DMRS of this cell"),
        (lambda: nr.dmrs_for([1], 2), "symbols is 2"),
    ],
)
def test_a_bad_value_is_named(call, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        call()
