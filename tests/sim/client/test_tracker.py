"""The tracker, under a host whose feedback is scripted."""

import asyncio
import warnings
from collections import Counter

import numpy as np
import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import Cell, Slot, Users, schedule_slot
from dca_sim.client import AsyncSchedulerClient, DroppedBlock, SchedulerClient, SlotTracker
from tests.support import free_address, paused, rayleigh, serving


class Host:
    """`answer` gives a transmission's feedback, which comes in the next slot, or None."""

    def __init__(self, ids=(1, 2, 3), answer=lambda sent: True, policy="adaptive", **options):
        self.tracker = SlotTracker({"antennas": 4}, **options)
        self.ids, self.answer, self.policy = list(ids), answer, policy
        self.slot, self.dropped, self.reports = Slot(52, 13, soundings=1), [], None

    def step(self, number=None, queue_bits=1e7, snr_db=20):
        self.dropped += self.tracker.start_slot(number)
        count = len(self.ids)
        self.reports = self.tracker.reports(
            id=self.ids, queue_bits=np.broadcast_to(queue_bits, count), snr_db=[snr_db] * count
        )
        columns = dict(self.reports)
        channel, frame = columns.pop("channel"), columns.pop("frame")
        request = Cell(4), self.slot, Users(**columns), self.policy, channel
        self.decision = schedule_slot(*request, frame=frame)
        sent = self.tracker.record_decision(self.decision)
        for each in sent:
            if (ack := self.answer(each)) is not None:
                self.tracker.record_feedback(each.user_id, each.process, ack)
        return sent

    def run(self, slots, **options):
        return [each for _ in range(slots) for each in self.step(**options)]


def blocks_by_user(sent):
    blocks = Counter()
    for each in sent:
        blocks[each.user_id] += each.prbs
    return blocks


def test_with_every_process_busy_a_user_waits_the_others_are_served_and_it_resumes():
    host = Host(answer=lambda sent: None if sent.user_id == 1 else True, feedback_timeout=1000)
    sent = host.run(100)
    assert [each.process for each in sent if each.user_id == 1] == list(range(16))
    assert set(blocks_by_user(host.run(20))) == {2, 3}
    host.tracker.record_feedback(1, 5, True)
    assert [each.process for each in host.run(20) if each.user_id == 1] == [5]


def test_a_block_with_no_feedback_is_sent_four_times_and_handed_back():
    host = Host([9], lambda sent: None, feedback_timeout=5)
    (first,) = host.step(queue_bits=1000)
    again = host.run(40, queue_bits=0)
    assert [(each.retransmission, each.tbs_bits) for each in again] == [(True, first.tbs_bits)] * 3
    assert host.dropped == [DroppedBlock(9, first.process, first.tbs_bits, 1000)]
    assert host.reports["sinr_offset_db"] == [0]


@pytest.mark.parametrize(
    ("delays", "loss", "is_numbered"),
    [
        ((40, 40), 0, False),
        ((64, 64), 0, False),
        ((1, 96), 0.1, False),
        ((1, 400), 0.1, True),
    ],
)
def test_late_feedback_loses_no_block(delays, loss, is_numbered):
    host, random = Host([1], lambda sent: None), np.random.default_rng(1)
    due, is_decoded, blocks = {}, {}, 0
    for now in range(1500):
        for news in due.pop(now, []):
            host.tracker.record_feedback(*news)
        if now % 200 == 199:  # the id is used again, with feedback still on its way
            host.dropped += host.tracker.forget(1)
        sent = host.step()
        while host.dropped:
            del is_decoded[host.dropped.pop().process]
        for each in sent:
            if not each.retransmission:
                assert is_decoded.get(each.process, True), "neither decoded nor handed back"
                is_decoded[each.process], blocks = False, blocks + 1
            is_decoded[each.process] |= random.random() > 0.3
            news = 1, each.process, is_decoded[each.process], *[now] * is_numbered
            if random.random() >= loss:
                due.setdefault(now + random.integers(*delays, endpoint=True), []).append(news)
    assert blocks > 150


def test_lost_feedback_does_not_lower_the_mcs_but_lasting_silence_does():
    random = np.random.default_rng(0)
    host = Host([1], lambda sent: True if random.random() > 0.15 else None, feedback_timeout=4)
    host.run(400, snr_db=40)
    assert host.reports["sinr_offset_db"][0] > -1
    host.answer = lambda sent: None
    host.run(100, snr_db=40)
    assert host.reports["sinr_offset_db"][0] < -3


def test_a_late_ack_ends_the_retransmissions():
    host = Host([9], lambda sent: None, feedback_timeout=4)
    host.step(queue_bits=1000)
    host.tracker.start_slot(10)
    host.tracker.record_feedback(9, 0, True)
    assert (host.run(9, queue_bits=0), host.dropped) == ([], [])


def test_a_block_too_large_for_every_later_slot_is_handed_back():
    host = Host([9], lambda sent: False)
    (first,) = host.step()
    host.slot = Slot(4, 13)
    assert host.run(410, queue_bits=0) == []
    assert host.dropped == [DroppedBlock(9, 0, first.tbs_bits, first.tbs_bits)]


@pytest.mark.parametrize("policy", ["adaptive", "max-weight"])
def test_a_user_that_always_nacks_takes_a_bounded_share_and_comes_back(policy):
    host = Host(answer=lambda sent: sent.user_id != 1, policy=policy)
    host.run(500, queue_bits=[1e12, 1e6, 1e6])
    blocks = blocks_by_user(host.run(400, queue_bits=[1e12, 1e6, 1e6]))
    assert 0 < blocks[1] < blocks.total() / 5
    host.answer = lambda sent: True
    assert blocks_by_user(host.run(400, queue_bits=[1e12, 1e6, 1e6]))[1] > blocks.total() / 5


def test_after_an_unreported_drop_the_mcs_falls_as_far_as_it_must_and_recovers():
    true_db = 22

    def answer(sent):
        carried_bits = sent.prbs * 144 * np.log2(1 + 10 ** (true_db / 10 - 0.2))
        return bool(sent.retransmission or sent.tbs_bits < carried_bits)

    def settle():
        host.run(300, snr_db=22)
        new = [each for each in host.run(200, snr_db=22) if not each.retransmission]
        assert 0.05 < np.mean([not answer(each) for each in new]) < 0.15
        return np.mean([each.mcs for each in new])

    host = Host([1], answer)
    before, true_db = settle(), 2
    assert settle() < 4 < 22 < before
    true_db = 22
    assert settle() == pytest.approx(before, abs=0.5)


def test_the_offset_stays_bounded_at_the_top_and_the_bottom_mcs():
    top, bottom = Host([1]), Host([1], lambda sent: sent.retransmission)
    assert {each.mcs for each in top.run(300, snr_db=40)} == {27}
    assert {each.mcs for each in bottom.run(300, snr_db=-9)} == {0, 28}
    assert (top.reports["sinr_offset_db"], bottom.reports["sinr_offset_db"]) == ([0], [-10])
    assert bottom.reports["snr_db"] == [-9]
    top.run(300, snr_db=0)
    assert top.reports["sinr_offset_db"] == [10]


def test_small_packets_do_not_wind_the_offset_up():
    host = Host([1])
    host.run(200, queue_bits=320, snr_db=10)
    assert host.reports["sinr_offset_db"] == [0]


def test_a_user_that_needs_two_tries_is_not_taken_for_deaf():
    host = Host([1], lambda sent: sent.retransmission)
    host.run(200, snr_db=-9)
    assert len(host.run(50, snr_db=-9)) == 50


def test_feedback_between_reports_and_decision_does_not_move_a_retransmission():
    host = Host([9], lambda sent: None)
    _, (large,) = host.step(queue_bits=2000), host.step(queue_bits=20_000)
    tracker, reports = host.tracker, {"id": [9], "queue_bits": [0]}
    resent = pb.SlotDecision(
        grants={name: [value] for name, value in large._asdict().items() if name != "process"}
    )
    resent.grants.retransmission[0] = True
    tracker.record_feedback(9, 1, False)
    assert tracker.reports(**reports)["retransmit_bits"] == [large.tbs_bits]
    tracker.record_feedback(9, 0, False)
    assert [each.process for each in tracker.record_decision(resent)] == [1]
    tracker.reports(**reports)
    tracker.record_feedback(9, 0, True)
    assert tracker.record_decision(resent) == []


def test_with_more_users_than_soundings_each_is_sounded_in_turn():
    host, random, sounded = Host(range(10)), np.random.default_rng(0), []
    for _ in range(40):
        host.step()
        sounded += (ids := host.decision.sound_user_ids)
        host.tracker.record_estimates(ids, rayleigh(random, 1, 4))
    assert all(set(sounded[n : n + 20]) == set(range(10)) for n in range(20))


@pytest.mark.parametrize("silent_from", [0, 50])
def test_ues_whose_srs_does_not_come_leave_the_soundings_to_the_others(silent_from):
    host, sounded, layers = Host(range(8)), Counter(), []
    for now in range(700):
        layers.append(sum(each.prbs for each in host.step()) / 52)
        for ue in host.decision.sound_user_ids:
            sounded[ue < 4] += 300 <= now < 600
            if ue < 4 or not silent_from <= now < 600:
                host.tracker.record_estimates([ue], [2 * np.eye(4)[ue % 4]])
    assert 0 < sounded[False] < sounded[True] / 3
    assert np.mean(layers[300:600]) > 2
    assert host.reports["channel"].any(axis=1).all()  # they are heard again


def test_a_host_that_keeps_its_own_estimates_has_no_silent_ue():
    tracker = SlotTracker({"antennas": 4})
    for _ in range(5):
        tracker.start_slot()
        reports = tracker.reports(id=[1], queue_bits=[9], channel_age=[1.0])
        tracker.record_decision(pb.SlotDecision(sound_user_ids=[1]))
    assert np.isnan(reports["pilot_snr_db"]).all()


@pytest.mark.parametrize("ues", [2, 4])
def test_a_new_download_shares_with_the_running_ones_at_once(ues):
    host, queue_bits = Host(range(ues)), [1e7] * (ues - 1)
    host.run(1200, queue_bits=[*queue_bits, 0], snr_db=40)
    prbs = [blocks_by_user(host.step(snr_db=40))[0] for _ in range(200)]
    assert np.mean(prbs) > 0.85 * 52 / ues
    assert np.diff(np.flatnonzero([1, *prbs])).max() <= 20


@pytest.mark.parametrize("antennas", [1, 4, 32])
@pytest.mark.parametrize("scale_db", [-100, -20, 10, 60])
def test_an_estimate_with_its_path_loss_left_in_gets_one_warning(antennas, scale_db):
    def record(scale):
        tracker = SlotTracker({"antennas": antennas})
        for row in rayleigh(np.random.default_rng(0), 200, antennas):
            tracker.record_estimates([1], [scale * row])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record(1)
        assert not caught
        record(10 ** (scale_db / 20))
    is_a_fade = (antennas, scale_db) == (1, -20)
    assert ["path loss" in str(each.message) for each in caught] == [True] * (not is_a_fade)


@pytest.mark.parametrize("is_told", [True, False])
def test_a_reused_id_inherits_nothing(is_told):
    host, fresh = Host([1, 2], lambda sent: False), Host([1, 2])
    host.tracker.record_estimates([1], np.ones((1, 4)))
    host.run(2)
    if is_told:
        host.dropped += host.tracker.forget(1)
    else:
        host.ids = [2]
        host.step()
        host.ids = [1, 2]
    host.step()
    fresh.step()
    assert [each.user_id for each in host.dropped].count(1) == 1
    for name in fresh.reports.keys() - {"frame"}:
        np.testing.assert_array_equal(host.reports[name][0], fresh.reports[name][0], name)


@pytest.mark.parametrize("numerology", range(4))
def test_the_frame_numbers_wrap_changes_nothing(numerology):
    period = 10_240 * 2**numerology

    def history(number_of):
        host = Host(answer=lambda sent: None, numerology=numerology, feedback_timeout=8)
        host.step(period - 30)
        host.tracker.record_estimates([1, 2, 3], np.eye(3, 4))
        sent = [host.step(number_of(n)) for n in range(period - 29, period + 60) if n % 5]
        return sent, host.reports["frame"], host.reports["channel_age"].tolist()

    assert history(lambda n: np.uint32(n % period)) == history(lambda n: n)
    assert history(lambda n: n % period)[1:] == (period + 59, [89] * 3)


def test_a_decision_for_other_reports_is_refused():
    host = Host([1], lambda sent: False)
    host.run(2)
    with pytest.raises(ValueError, match="user 1 has a grant, but is not in"):
        SlotTracker({"antennas": 4}).record_decision(host.decision)


SLOT = {"prbs": 52, "symbols": 13, "soundings": 1}


def reports_at(tracker, user_id):
    tracker.start_slot()
    return tracker.reports(id=[user_id, 99], queue_bits=[5000, 9000])


def test_both_clients_take_the_trackers_reports(server):
    reports = reports_at(SlotTracker({"antennas": 4}), 1)

    async def ask():
        async with AsyncSchedulerClient(server.address, {"antennas": 4}) as client:
            return await client.schedule_slot(SLOT, **reports)

    with SchedulerClient(server.address, {"antennas": 4}) as client:
        decision = client.schedule_slot(SLOT, **reports)
    assert (sorted(decision.grants.user_id), decision) == ([1, 99], asyncio.run(ask()))


def test_a_late_slot_gets_the_fallback_and_its_answer_is_never_used_later():
    tracker, address = SlotTracker({"antennas": 4}), free_address()
    client = SchedulerClient(address, {"antennas": 4}, fallback=True, timeout_s=0.05)
    with serving("--listen", address) as server, client:
        client.wait_until_serving()
        with paused(server):
            late = [client.schedule_slot(SLOT, **reports_at(tracker, n)) for n in (1, 2, 3)]
        assert [(each.policy, sorted(each.grants.user_id)) for each in late] == [
            ("fallback", [n, 99]) for n in (1, 2, 3)
        ]
        client.timeout_s = 60
        fresh = client.schedule_slot(SLOT, **reports_at(tracker, 4))
    assert (fresh.policy, sorted(fresh.grants.user_id), client.fallbacks) == (
        "adaptive",
        [4, 99],
        3,
    )
