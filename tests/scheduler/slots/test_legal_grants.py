"""What a UE must be able to work out from a stateless grant, and decode."""

from itertools import product

import numpy as np
import pytest

from dca_scheduler import Cell, Slot, Users, schedule_slot
from dca_sim.client import cqi_to_snr_db
from dca_sim.client._transport import MCS_TABLES, Allocation


def grants_for(count, slot, snr_db=20, **columns):
    usual = {"queue_bits": 1e7, "speed_kmh": 3, "snr_db": snr_db, "channel_age": 1} | columns
    users = Users(id=range(count), **{name: [value] * count for name, value in usual.items()})
    return schedule_slot(Cell(32), slot, users, None, 32**0.5 * np.eye(count, 32)).grants


@pytest.mark.parametrize(
    ("symbols", "positions", "expected"),
    [(12, 3, 3), (12, 4, 4), (9, 4, 3), (6, 3, 2), (4, 2, 1), (3, 2, 1)],
)
def test_a_short_slot_has_room_for_fewer_dmrs_positions(symbols, positions, expected):
    assert grants_for(1, Slot(52, symbols, dmrs_positions=positions)).dmrs_symbols == (expected,)


@pytest.mark.parametrize(
    ("count", "slot", "cdm_groups", "dmrs_res"),
    [
        (1, Slot(52, 12, dmrs_type=1, dmrs_positions=2), 2, 2 * 12),
        (1, Slot(52, 13, dmrs_type=1, dmrs_positions=2, data_beside_dmrs=True), 1, 2 * 6),
        (1, Slot(52, 12, dmrs_type=1, dmrs_positions=3, data_beside_dmrs=True), 1, 3 * 6),
        (3, Slot(52, 12, dmrs_type=1, dmrs_positions=3, data_beside_dmrs=True), 2, 3 * 12),
        (12, Slot(52, 8, dmrs_positions=2, first_symbol=1), 3, 2 * 12),
    ],
)
def test_the_tbs_is_the_one_that_the_ue_works_out(count, slot, cdm_groups, dmrs_res):
    found = grants_for(count, slot)
    assert found.cdm_groups == (cdm_groups,) * count
    assert found.tbs_bits[0] == Allocation(2, 52, 12 * slot.symbols - dmrs_res).tbs_bits(
        found.mcs[0]
    )


@pytest.mark.parametrize("table", [1, 2])
def test_no_first_transmission_has_a_code_rate_over_095(table):
    for symbols, prbs in product(range(3, 15), range(1, 276)):
        found = grants_for(1, Slot(prbs, symbols, mcs_table=table), 35)
        bits = found.tbs_bits[0] + (24 if found.tbs_bits[0] > 3824 else 16)
        bits += 24 * -(-bits // 8424) * (bits > 8448)
        modulation_bits = MCS_TABLES[table][found.mcs[0]].modulation_bits
        assert 0.75 < bits / (12 * (symbols - 1) * prbs * modulation_bits) <= 0.95


def test_a_cqi_gives_the_mcs_of_the_same_efficiency():
    for cqi, mcs in {3: 3, 6: 9, 9: 15, 12: 21, 15: 27}.items():
        snr_db = float(cqi_to_snr_db(cqi, table=2, in_slots=True))
        assert grants_for(1, Slot(52, 13), snr_db, channel_age=np.nan).mcs == (mcs,)


def test_a_retransmission_spreads_over_idle_prbs_at_a_modulation_that_the_sinr_supports():
    first = grants_for(1, Slot(52, 13), 9, channel_age=np.nan)
    again = grants_for(1, Slot(52, 13), 9, channel_age=np.nan, retransmit_bits=first.tbs_bits[0])
    assert again.prbs == (52,)
    assert MCS_TABLES[2][again.mcs[0]].modulation_bits == 4
