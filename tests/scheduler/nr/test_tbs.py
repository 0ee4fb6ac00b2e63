"""Block sizes, against the standard's figures, the client's own arithmetic, and Sionna."""

from itertools import product

import numba
import numpy as np
import pytest

from dca_scheduler.nr.tbs import counted_res, tbs_bits
from dca_sim.client._transport import MCS_TABLES, TOP_MCS, Allocation
from tests.support import lacking


@numba.njit
def sizes_of(cases):
    sizes = np.empty(len(cases), np.int64)
    for i, (table, mcs, prbs, symbols, dmrs_res, layers) in enumerate(cases):
        sizes[i] = tbs_bits(table, mcs, counted_res(12 * symbols - dmrs_res, prbs), layers)
    return sizes


def every_case(*ranges):
    schemes = [(table, mcs) for table, top in TOP_MCS.items() for mcs in range(top + 1)]
    return np.array([(*s, *rest) for s in schemes for rest in product(range(1, 276), *ranges)])


def test_the_smallest_and_the_largest_block():
    cases = [(1, 0, 1, 3, 24, 1), (2, 27, 273, 14, 12, 1), (2, 27, 273, 14, 12, 4)]
    assert sizes_of(np.array(cases)).tolist() == [24, 319_784, 1_277_992]


def test_the_scheduler_and_the_client_agree():
    cases = every_case((3, 14), (4, 18), (1, 3))
    own = [
        Allocation(table, prbs, 12 * symbols - dmrs_res, layers).tbs_bits(mcs)
        for table, mcs, prbs, symbols, dmrs_res, layers in cases.tolist()
    ]
    assert sizes_of(cases).tolist() == own


@pytest.mark.slow
def test_every_size_is_sionnas():
    try:
        import torch
        from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
    except ImportError:
        lacking("Sionna")
    cases = every_case(range(5, 15), (4, 6, 8, 12, 24, 42), (1, 2, 3, 4))
    table, mcs, prbs, symbols, dmrs_res, layers = torch.tensor(cases, dtype=torch.int32).T
    modulation, rate = decode_mcs_index(mcs, table, is_pusch=False)
    ours = [MCS_TABLES[number][index] for number, index in cases[:, :2].tolist()]
    assert np.array_equal(ours, np.transpose([modulation, 2048 * rate]))
    theirs = calculate_tb_size(
        modulation,
        rate,
        num_prbs=prbs,
        num_ofdm_symbols=symbols,
        num_dmrs_per_prb=dmrs_res,
        num_layers=layers,
        return_cw_length=False,
    )[0].numpy()
    assert {3824, 3840, 8448} <= set(theirs.tolist())
    assert cases[sizes_of(cases) != theirs].tolist() == []
