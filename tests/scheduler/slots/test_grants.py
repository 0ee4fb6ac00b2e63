"""What one slot's decision must be, from planted cases."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.special import j0

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import (
    Cell,
    InvalidRequestError,
    Policy,
    Slot,
    Users,
    describe_policies,
    schedule_slot,
)
from dca_sim.client._transport import SlotShape
from tests.support import rayleigh, refusal_of

SLOT, FULL = Slot(52, 13), 1e7
FILLING = ["adaptive", "max-weight", "pf", "max-rate", "sus", "tdma", "round-robin", "su-mimo"]


def decide(count, slot=SLOT, policy="adaptive", cell=None, rows=None, frame=0, **columns):
    """Slow users with full buffers, and fresh estimates that are orthogonal."""
    cell = cell or Cell(16, snr_db=20)
    usual = {"id": range(count), "queue_bits": FULL, "speed_kmh": 3, "channel_age": 0}
    merged = {k: np.broadcast_to(v, count) for k, v in (usual | columns).items() if v is not None}
    rows = np.eye(count, cell.antennas) * cell.antennas**0.5 if rows is None else rows
    return schedule_slot(cell, slot, Users(**merged), policy, rows, frame=frame)


def grants(*arguments, **options):
    return decide(*arguments, **options).grants


@pytest.mark.parametrize("numerology", range(4))
def test_the_predicted_sinr_is_the_aging_models(numerology):
    rows = rayleigh(np.random.default_rng(1), 4, 16).astype(complex)
    columns = {
        "speed_kmh": np.array([3, 5, 8, 10]),
        "channel_age": np.array([9, 4, 2, 0]),
        "snr_db": np.array([10, 15, 20, 5]),
        "pilot_snr_db": np.array([17, 22, 27, 12]),
        "sinr_offset_db": np.array([0, -2, 1, 3]),
    }
    found = grants(4, replace(SLOT, numerology=numerology), rows=rows, **columns)
    doppler_hz = columns["speed_kmh"] / 3.6 * 2.6e9 / 299_792_458
    age_s = (columns["channel_age"] + 0.5) * 1e-3 / 2**numerology
    kept = j0(2 * np.pi * doppler_hz * age_s) ** 2 / (1 + 10 ** (-columns["pilot_snr_db"] / 10))
    snr, gain = 10 ** (columns["snr_db"] / 10), 1 / np.linalg.inv(rows @ rows.conj().T).diagonal()
    sinr = snr / 4 * (kept * gain.real + 1 - kept) / (1 + snr * (1 - kept) * 3 / 4)
    expected_db = 10 * np.log10(sinr) + columns["sinr_offset_db"]
    assert sorted(found.user_id) == [0, 1, 2, 3]
    assert found.sinr_db == pytest.approx(expected_db[[*found.user_id]], abs=0.01)


def test_stale_users_and_twins_are_left_out_of_the_group():
    rows = np.eye(16)[[0, 1, 2, 2, 4]] * 4
    columns = {"speed_kmh": [3, 3, 3, 3, 100], "channel_age": 6, "priority": [1, 1, 1, 0.9, 1]}
    assert sorted(grants(5, rows=rows, **columns).user_id) == [0, 1, 2]
    assert sorted(grants(5, policy="sus", rows=rows, **columns).user_id) == [0, 1, 2, 4]


def test_a_group_is_found_although_the_best_single_user_cannot_join_one():
    columns = {"speed_kmh": [120] + [3] * 6, "channel_age": 8, "priority": [1.8] + [1] * 6}
    assert grants(7, cell=Cell(16, snr_db=20, max_users=1), **columns).user_id == (0,)
    assert sorted(grants(7, **columns).user_id) == [1, 2, 3, 4, 5, 6]


def test_coherence_counts_slots():
    assert len(grants(4, speed_kmh=None, coherence=200, channel_age=10).user_id) == 4
    assert len(grants(4, speed_kmh=None, coherence=2, channel_age=10).user_id) == 1


@pytest.mark.parametrize("policy", ["adaptive", "sus"])
def test_a_user_with_no_estimate_is_sent_alone_without_beam_gain(policy):
    found = grants(3, policy=policy, queue_bits=3000, channel_age=[0, np.nan, 0])
    alone = found.user_id.index(1)
    assert found.first_prb.count(found.first_prb[alone]) == 1
    assert found.sinr_db[alone] == pytest.approx(20)
    assert sorted(found.user_id) == [0, 1, 2]


def test_ages_without_a_channel_still_make_groups_and_a_channel_without_ages_is_fresh():
    users = Users(id=range(4), queue_bits=[FULL] * 4, speed_kmh=[3] * 4, channel_age=[1] * 4)
    assert len(schedule_slot(Cell(16), SLOT, users).grants.user_id) == 4
    assert len(grants(4, speed_kmh=200, channel_age=None).user_id) == 4


@pytest.mark.parametrize(("dmrs_type", "ports"), [(1, 4), (2, 6)])
@pytest.mark.parametrize("positions", [1, 2])
def test_the_layer_that_adds_a_dmrs_symbol_shrinks_the_block(dmrs_type, ports, positions):
    slot, strong = Slot(52, 14, dmrs_type=dmrs_type, dmrs_positions=positions), Cell(16, snr_db=40)
    few, more, all_ = (
        grants(count, slot, "sus", strong, speed_kmh=0) for count in (ports, ports + 1, 16)
    )
    assert (set(few.dmrs_symbols), set(more.dmrs_symbols)) == ({positions}, {2 * positions})
    assert set(few.mcs + more.mcs) == {27}
    assert max(more.tbs_bits) < min(few.tbs_bits)
    assert all_.dmrs_port == tuple(range(2 * ports))


def test_one_more_layer_must_pay_for_its_dmrs_symbol():
    strong = Cell(16, snr_db=40)
    assert len(grants(7, Slot(52, 4), cell=strong, speed_kmh=0).user_id) == 6
    assert len(grants(7, Slot(52, 14), cell=strong, speed_kmh=0).user_id) == 7
    for slot in (Slot(52, 3, first_symbol=0), Slot(52, 12, dmrs_positions=3)):  # no double DMRS
        assert len(grants(16, slot, "sus", strong).user_id) == 6


def test_the_limits_on_a_group_and_on_the_slot():
    assert len(grants(16).user_id) == 12
    assert len(grants(16, cell=Cell(16, max_users=3)).user_id) == 3
    assert len(grants(16, replace(SLOT, max_grants=5), queue_bits=100).user_id) == 5
    assert grants(16, replace(SLOT, symbols=2)).user_id == ()
    assert set(grants(1, replace(SLOT, mcs_table=1), snr_db=40).mcs) == {28}


@pytest.mark.parametrize("table", [1, 2])
@pytest.mark.parametrize("snr_db", [-12, 2, 11, 35])
def test_a_lone_users_grant_never_shrinks_as_its_queue_grows(table, snr_db):
    slot, last = Slot(53, 12, prb_step=2, mcs_table=table), (0, 0)
    for queue_bits in (1e-3, 8, *np.geomspace(24, 1e5, 300)):
        found = grants(1, slot, queue_bits=queue_bits, snr_db=snr_db, channel_age=np.nan)
        (prbs,), (tbs_bits,), (mcs,) = found.prbs, found.tbs_bits, found.mcs
        assert prbs >= last[0]
        assert tbs_bits >= last[1]
        assert tbs_bits >= queue_bits or prbs == 53
        lower = (SlotShape(**asdict(slot)).allocation(prbs).tbs_bits(each) for each in range(mcs))
        assert all(bits < min(queue_bits, tbs_bits) for bits in lower)
        last = prbs, tbs_bits
    assert last[0] == 53


def test_the_mcs_rises_with_the_sinr_and_stays_two_decibels_under_shannon():
    found = [grants(1, snr_db=snr_db, channel_age=np.nan) for snr_db in np.arange(-5, 27, 0.25)]
    assert [*dict.fromkeys(each.mcs[0] for each in found)] == list(range(28))
    for each in found:
        assert each.tbs_bits[0] / (52 * 144) < 1.02 * np.log2(
            1 + 10 ** (each.sinr_db[0] / 10 - 0.2)
        )


def test_a_long_queue_does_not_shut_out_a_short_one_that_is_worth_more_for_each_block():
    found = grants(2, queue_bits=[FULL, 2000], served_rate=[3, 1], channel_age=np.nan)
    assert dict(zip(found.user_id, found.prbs, strict=True)) == {0: 48, 1: 4}


@pytest.mark.parametrize("policy", FILLING)
def test_a_retransmission_keeps_its_size_with_an_empty_queue_too(policy):
    for queue_bits in (0, FULL):
        columns = {"queue_bits": queue_bits, "retransmit_bits": 12_345, "served_rate": 1}
        found = grants(1, policy=policy, **columns)
        assert (found.tbs_bits, found.retransmission, found.mcs) == ((12_345,), (True,), (31,))
        assert found.prbs < (52,)


def test_retransmissions_share_a_group_and_go_ahead_of_heavier_users():
    sizes = [0] * 13 + [20_000] * 3
    found = grants(16, retransmit_bits=sizes, served_rate=[1] * 13 + [100] * 3)
    assert {13, 14, 15} < set(found.user_id)
    assert set(found.prbs) == {52}


@pytest.mark.parametrize("policy", FILLING)
def test_a_retransmission_too_large_for_a_special_slot_waits_and_blocks_nobody(policy):
    columns = {"queue_bits": [0, FULL], "retransmit_bits": [40_000, 0], "served_rate": 1}
    assert grants(2, Slot(52, 5), policy, **columns).user_id == (1,)
    assert 0 in grants(2, Slot(52, 13), policy, **columns).user_id
    own = grants(1, Slot(52, 5), policy, retransmit_bits=40_000, served_rate=1)
    assert own.retransmission == (False,)


@pytest.mark.parametrize("policy", ["max-weight", "max-rate"])
@pytest.mark.parametrize(("size_bits", "age"), [(55_000, 0), (30_000, np.nan)])
def test_a_retransmission_that_fits_no_full_group_is_sent_before_long(policy, size_bits, age):
    columns = {"retransmit_bits": [size_bits] + [0] * 15, "channel_age": [age] + [0] * 15}
    slots = [grants(16, policy=policy, frame=n, **columns) for n in range(64)]
    assert 0 < sum(0 in each.user_id for each in slots) < 16


def test_each_policy_has_its_own_weight():
    def winner(policy, **more):
        columns = {"queue_bits": [1e6, 9e6, 1e6], "snr_db": [25, 15, 15], "served_rate": [9, 9, 1]}
        return grants(3, policy=policy, cell=Cell(16, max_users=1), **columns | more).user_id

    assert [*map(winner, ("max-rate", "max-weight", "pf", "adaptive"))] == [(0,), (1,), (2,), (2,)]
    assert winner("adaptive", served_rate=None) == winner(Policy(weighting="queue")) == (1,)
    assert winner("pf", priority=[50, 1, 1]) == (0,)
    assert winner(Policy("pf", delay_target=10), head_of_line_wait=[0, 30, 0]) == (1,)


def test_blocks_left_over_go_even_to_a_user_of_no_weight():
    found = grants(2, policy="pf", queue_bits=[100, FULL], served_rate=[0, 5], channel_age=np.nan)
    assert sum(found.prbs) == 52


def test_sus_goes_by_its_limit_and_is_blind_to_age():
    rows = np.array([[1, 0], [0.5, 0.75**0.5]]) @ np.eye(2, 16) * 4
    for limit, size in ((0.45, 1), (0.55, 2)):
        policy = Policy("sus", correlation_limit=limit)
        fresh, stale = (grants(2, policy=policy, rows=rows, channel_age=age) for age in (0, 999))
        assert (len(fresh.user_id), fresh) == (size, stale)


def test_tdma_and_equal_users_take_turns():
    for policy in ("tdma", "max-weight"):
        turns = [grants(5, policy=policy, channel_age=np.nan, frame=n).user_id for n in range(5)]
        assert sorted(turns) == [(n,) for n in range(5)]
    downlink = [n for n in range(400) if n % 5 < 4]
    assert {grants(5, policy="tdma", frame=n).user_id[0] for n in downlink} == {*range(5)}


def test_users_with_data_are_sounded_first_and_the_oldest_first():
    columns = {"queue_bits": [0, 1, 1, 1, 0], "channel_age": [np.nan, 3, np.nan, 8, 50]}
    for soundings, chosen in ((0, ()), (2, (2, 3)), (4, (2, 3, 1, 0)), (9, (2, 3, 1, 0, 4))):
        assert decide(5, Slot(52, 0, soundings=soundings), **columns).sound_user_ids == chosen


def test_a_fast_user_is_sounded_sooner_but_not_three_times_as_often():
    def first(slow_age):
        columns = {"speed_kmh": [0, 500], "channel_age": [slow_age, 10]}
        return decide(2, Slot(52, 0, soundings=1), **columns).sound_user_ids

    assert (first(20), first(30)) == ((1,), (0,))


def test_a_crowd_is_served_and_its_retransmissions_are_not_overlooked():
    random, sizes = np.random.default_rng(3), np.zeros(3000)
    sizes[2999] = 5000
    columns = {"served_rate": np.arange(3000) + 1, "retransmit_bits": sizes}
    found = grants(3000, rows=rayleigh(random, 3000, 16), **columns)
    assert 2999 in found.user_id
    assert 0 in found.user_id


def message(slot=None, policy="", **users):
    columns = {"id": [7, 8], "queue_bits": [9e4, 500], "speed_kmh": [3, 30], "channel_age": [1, 2]}
    return pb.ScheduleRequest(
        cell={"antennas": 4},
        policy={"name": policy},
        users=columns | users,
        slot={"prbs": 24, "symbols": 12, "soundings": 1} | (slot or {}),
        channel={"complex64": np.eye(2, 4, dtype="<c8").tobytes()},
        frame=11,
    )


def test_every_call_gives_the_librarys_answer(stub):
    sent = message(retransmit_bits=[0, 800])
    users = Users(**{field.name: list(values) for field, values in sent.users.ListFields()})
    decided = schedule_slot(Cell(4), Slot(24, 12, soundings=1), users, None, np.eye(2, 4), frame=11)
    answers = [
        stub.Schedule(sent),
        *stub.ScheduleStream(iter([sent])),
        *stub.ScheduleBatch(pb.ScheduleBatchRequest(requests=[sent])).responses,
    ]
    assert [each.slot_decision for each in answers] == [pb.SlotDecision(**asdict(decided))] * 3


@pytest.mark.parametrize(
    ("field", "value", "allowed"),
    [
        ("prbs", 0, "1 to 275"),
        ("prbs", 276, "1 to 275"),
        ("symbols", 15, "0 to 14"),
        ("numerology", 4, "0 to 3"),
        ("prb_step", 0, "1 to"),
        ("max_grants", 0, "1 to"),
        ("mcs_table", 3, "1 to 2"),
        ("dmrs_type", 0, "1 to 2"),
        ("dmrs_positions", 5, "1 to 4"),
        ("first_symbol", 3, "0 to 2"),
    ],
)
def test_a_value_out_of_range_is_refused_by_name(stub, field, value, allowed):
    refusal = refusal_of(stub.Schedule, message({field: value}))
    assert f"slot.{field} is {value}; it must be a whole number from {allowed}" in refusal


def test_other_refusals(stub):
    empty = message()
    empty.slot.Clear()
    assert "slot.prbs is 0" in refusal_of(stub.Schedule, empty)
    assert "sinr_offset_db[1] (user 8)" in refusal_of(
        stub.Schedule, message(sinr_offset_db=[0, 101])
    )
    assert "users.served_rate is empty" in refusal_of(stub.Schedule, message(policy="pf"))
    assert ", ".join(FILLING) in refusal_of(stub.Schedule, message(policy="gap"))
    assert {each.name for each in describe_policies() if each.fills_slots} == {*FILLING}
    with pytest.raises(InvalidRequestError, match=r"retransmit_bits\[0\] \(user 0\) is 2.5"):
        decide(1, retransmit_bits=2.5)
    with pytest.raises(InvalidRequestError, match="channel is missing"):
        schedule_slot(Cell(4), SLOT, Users(id=[1], queue_bits=[1], coherence=[9]), "sus")
