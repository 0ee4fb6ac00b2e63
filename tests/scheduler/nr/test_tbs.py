"""Block sizes, against the standard's figures, the client's own arithmetic, and Sionna."""

from itertools import product

import numba
import numpy as np
import pytest

from dca_scheduler.nr.tbs import block_bits, data_elements
from dca_sim.client._transport import MCS_TABLES, TOP_MCS, SlotShape
from tests.support import lacking


@numba.njit
def sizes_of(cases):
    sizes = np.empty(len(cases), np.int64)
    for i, (table, mcs, prbs, symbols, dmrs) in enumerate(cases):
        sizes[i] = block_bits(table, mcs, data_elements(prbs, symbols - dmrs))
    return sizes


def every_case(symbols, dmrs):
    schemes = [(table, mcs) for table, top in TOP_MCS.items() for mcs in range(top + 1)]
    return np.array(
        [(*s, *rest) for s in schemes for rest in product(range(1, 276), symbols, dmrs)]
    )


def test_the_smallest_and_the_largest_block():
    assert sizes_of(np.array([(1, 0, 1, 3, 2), (2, 27, 273, 14, 1)])).tolist() == [24, 319784]


def test_the_scheduler_and_the_client_agree():
    cases = every_case((3, 9, 14), (1,))
    own = [
        SlotShape(prbs, symbols, mcs_table=table).tbs_bits(mcs, prbs, dmrs)
        for table, mcs, prbs, symbols, dmrs in cases.tolist()
    ]
    assert sizes_of(cases).tolist() == own


@pytest.mark.slow
def test_every_size_is_sionnas():
    try:
        import torch
        from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
    except ImportError:
        lacking("Sionna")
    cases = every_case(range(5, 15), (1, 2, 4))
    table, mcs, prbs, symbols, dmrs = torch.tensor(cases, dtype=torch.int32).T
    modulation, rate = decode_mcs_index(mcs, table, is_pusch=False)
    ours = [MCS_TABLES[number][index] for number, index in cases[:, :2].tolist()]
    assert np.array_equal(ours, np.transpose([modulation, 2048 * rate]))
    theirs = calculate_tb_size(
        modulation,
        rate,
        num_prbs=prbs,
        num_ofdm_symbols=symbols,
        num_dmrs_per_prb=12 * dmrs,
        return_cw_length=False,
    )[0].numpy()
    assert {3824, 3840, 8448} <= set(theirs.tolist())
    assert cases[sizes_of(cases) != theirs].tolist() == []
