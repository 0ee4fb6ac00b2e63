"""Transport blocks from their first grant to their end, and the buffers that they empty."""

import numpy as np
import pytest

from dca_sim.client._transport import MCS_TABLES
from tests.cells import Host, beams


def sent_once(snr_db=5, **config):
    """Return a host whose one UE has nothing more to send, and its grant."""
    host = Host(**config).join(1, snr_db)
    schedule = host.step()
    host.record_buffer(1, 0)
    return host, schedule, schedule.grants[0]


def test_after_a_nack_the_block_keeps_its_size_and_the_modulation_that_the_sinr_supports():
    host, schedule, first = sent_once(9)
    host.answer_all(schedule, False)
    (again,) = host.step().grants
    assert (again.process, again.transmission, again.tbs_bits) == (first.process, 2, first.tbs_bits)
    assert (again.mcs, again.prbs, MCS_TABLES[2][first.mcs].modulation_bits) == (29, 52, 4)


@pytest.mark.parametrize("snr_db", [0, 5, 15])
@pytest.mark.parametrize("is_reported", [True, False])
def test_a_ue_that_may_have_missed_the_grant_gets_one_that_stands_alone(snr_db, is_reported):
    host, schedule, first = sent_once(snr_db, feedback_timeout_slots=4)
    if is_reported:
        host.answer_all(schedule, "dtx")
    again = [grant for _ in range(6) for grant in host.step().grants]
    assert (again[0].transmission, again[0].mcs, again[0].prbs) == (2, first.mcs, 52)
    assert host.status()[1].link_offset_db == 0


def test_a_block_of_unknown_size_finds_its_shape_again_beside_busy_ues():
    host = Host()
    for ue in range(8):
        host.join(ue, channel=beams(2 * ue, 2), bits=10**9 if ue else 0)
    host.record_buffer(0, 333)
    waiting = set()
    for _ in range(40):
        schedule = host.step()
        for grant in schedule.grants:
            is_lost = grant.ue < 3 and grant.transmission == 1 and schedule.slot < 9
            (waiting.add if is_lost else waiting.discard)((grant.ue, grant.process))
            host.record_feedback(
                grant.ue, grant.process, "dtx" if is_lost else "ack", schedule.slot
            )
        assert not schedule.abandoned
    assert not waiting


@pytest.mark.parametrize(("answer", "asks_again"), [("ack", True), ("nack", False)])
def test_after_a_dtx_a_cheap_grant_asks_again_unless_grants_prove_to_be_missed(answer, asks_again):
    host, powers = Host(), []
    for ue in range(4):
        host.join(ue, 5, channel=beams(ue, 1))
    for _ in range(60):
        schedule = host.step()
        for grant in schedule.grants:
            is_second = grant.transmission == 2 and grant.ue == 0
            powers += [np.sum(np.abs(grant.precoder) ** 2) / 13] * is_second
            result = "dtx" if (grant.ue, grant.transmission) == (0, 1) else "ack"
            result = answer if is_second else result
            host.record_feedback(grant.ue, grant.process, result, schedule.slot)
    assert powers[0] < 0.15
    assert (np.median(powers[-5:]) < 0.15) == asks_again


def test_a_block_is_abandoned_after_its_last_transmission():
    host, schedule, first = sent_once(max_transmissions=3)
    for transmission in (2, 3):
        host.answer_all(schedule, False)
        schedule = host.step()
        assert schedule.grants[0].transmission == transmission
    host.answer_all(schedule, False)
    assert host.step()[1:3] == ([(1, first.process, 2)], [])
    assert host.answer.abandoned.result == [2]


def test_a_block_that_no_slot_can_hold_blocks_nothing_and_is_abandoned_after_100_ms():
    host, schedule, first = sent_once(30)
    host.answer_all(schedule, False)
    assert host.step(3, explain=True).ues[0].reason == "its retransmission does not fit this slot"
    host.record_buffer(1, 100)
    assert host.answer_all(host.step(3, slots=199)).grants[0].transmission == 1
    assert not host.step(3).abandoned
    assert host.step(3).abandoned == [(1, first.process, 0)]


def test_late_feedback_never_counts_for_the_next_block_on_the_process():
    host = Host(harq_processes=1, max_transmissions=1, feedback_timeout_slots=2).join(1)
    old = host.step(slots=5)
    new = host.step()
    assert (len(new.abandoned), new.grants[0].transmission) == (1, 1)
    host.answer_all(old)
    assert host.step(explain=True).ues[0].reason == "no free HARQ process"


def test_a_late_ack_of_an_earlier_transmission_ends_the_block():
    host, schedule, _ = sent_once(feedback_timeout_slots=2)
    assert [len(host.step().grants) for _ in range(3)] == [0, 0, 1]
    host.answer_all(schedule)
    assert not any(each.grants or each.abandoned for each in (host.step() for _ in range(20)))


def test_a_grant_that_was_not_sent_is_as_if_never_made():
    host = Host().join(1, bits=5000)
    first = host.answer_all(host.step(), "not-sent")
    second = host.answer_all(host.step(), False)
    assert second.grants[0][2:8] == first.grants[0][2:8]
    host.answer_all(host.step(), "not-sent")
    assert host.answer_all(host.step()).grants[0].transmission == 2
    assert host.step().grants == []


def test_grants_come_off_the_buffers_also_of_a_report_that_was_made_ahead():
    host = Host().join(1, bits=100_000)
    first = host.step().grants[0].tbs_bits
    host.record_buffer(1, 100_000)
    host._report.buffers.before_slot = 0
    rest = [grant.tbs_bits for _ in range(9) for grant in host.step().grants]
    assert 100_000 <= first + sum(rest) < 100_000 + rest[-1]


def test_a_flows_buffer_outlives_a_change_of_settings():
    host = Host()
    host.add_ue(1, flows=[{"id": 4}, {"id": 5}])
    host.record_buffer(1, 10**6, flow=4)
    host.record_buffer(1, 800, flow=5)
    host.step(None)
    host.add_ue(1, flows=[{"id": 5}], max_mcs=1)
    (grant,) = host.step().grants
    assert (800 <= grant.tbs_bits < 1600, grant.mcs <= 1, host.step().grants) == (True, True, [])


@pytest.mark.parametrize("target", [0.03, 0.1, 0.3])
@pytest.mark.parametrize("true_snr_db", [2, 18])
def test_olla_reaches_the_target_from_a_report_that_is_8_db_off(target, true_snr_db):
    host, random, failures = Host(target_bler=target).join(1, 10), np.random.default_rng(1), []
    for _ in range(1500):
        schedule = host.step()
        (grant,) = schedule.grants
        is_first = grant.transmission == 1
        failures += [grant.sinr_db > true_snr_db + random.normal(0, 1)] * is_first
        host.answer_all(schedule, not (is_first and failures[-1]))
    assert np.mean(failures[-700:]) == pytest.approx(target, rel=0.35)


@pytest.mark.parametrize(("bits", "symbols"), [(15_000, 10), (1000, 11), (40_000, 9)])
def test_a_block_of_unknown_size_wastes_no_prbs_where_its_slot_never_comes_again(bits, symbols):
    host = Host(antennas=4, max_ues=1).join(1, cqi=12, bits=bits)
    host.answer_all(host.step(12), "dtx")
    host.join(2, cqi=12)
    grants = [grant for _ in range(100) for grant in host.answer_all(host.step(symbols)).grants]
    assert sum(grant.prbs for grant in grants) > 0.93 * 100 * 52


def test_bits_that_were_not_sent_come_back_although_a_buffer_report_came_between():
    host = Host().join(1, bits=1000)
    first = host.step()
    host.record_buffer(1, 0)
    host.step()
    host.answer_all(first, "not-sent")
    assert host.step().grants[0].tbs_bits == first.grants[0].tbs_bits


def test_a_grant_that_a_report_had_not_seen_comes_off_the_flows_once():
    host = Host().join(1, bits=0, flows=[{"id": 0}, {"id": 1}])
    host.record_buffer(1, 60_000, flow=1)
    grants = host.step().grants
    host.record_buffer(1, 25_000)
    host._report.buffers.before_slot = 0
    grants += [grant for _ in range(5) for grant in host.step().grants]
    assert sum(grant.tbs_bits for grant in grants) >= 85_000


@pytest.mark.parametrize("combines", [True, False])
def test_retransmissions_grow_only_where_ues_do_not_combine_them(combines):
    host, random, abandoned, powers = Host(), np.random.default_rng(1), 0, {1: [], 2: [], 3: []}
    for ue in range(6):
        host.join(ue, 5, channel=beams(ue, 1))
    for slot in range(900):
        for ue in range(6):
            host.sound(ue, beams(ue, 1))
        schedule = host.step()
        abandoned += len(schedule.abandoned) * (slot > 300)
        for grant in schedule.grants:
            alone_bits = 120 * grant.prbs * np.log2(1 + 10 ** (grant.sinr_db / 10))
            is_ack = combines or alone_bits > 1.1 * grant.tbs_bits
            is_ack = random.random() > 0.1 if grant.transmission == 1 else is_ack
            host.record_feedback(grant.ue, grant.process, is_ack, slot)
            if slot > 300 and grant.transmission in powers:
                powers[grant.transmission].append(np.sum(np.abs(grant.precoder) ** 2))
    assert abandoned <= 1
    assert (np.mean(powers[2]) < 0.5 * np.mean(powers[1])) == combines
