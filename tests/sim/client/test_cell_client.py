"""Slots in flight, late answers, fallbacks and failover, on real servers, in Python and C++."""

import gc
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import grpc
import numpy as np
import pytest

from dca.v1 import cell_pb2 as pb
from dca_sim.client import CellClient, RefusedReportError, SchedulerClient, SchedulerError
from tests.cells import AheadHost, emulate
from tests.cpp.cell_client import CppCellClient
from tests.scheduler.cell.test_any_stream import WildHost
from tests.support import eventually, free_address, metric, paused, request, serving


@contextmanager
def replica(path):
    with serving("--warm-only", "cells", "--listen-local", str(path)) as server:
        yield server, {"grpc": server.address, "local": f"local:{path}"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with replica(tmp_path_factory.mktemp("client") / "s") as found:
        yield found


class CppAheadHost(AheadHost, CppCellClient):
    pass


@pytest.fixture(params=["python", pytest.param("c++", marks=pytest.mark.slow)])
def language(request):
    if request.param == "python":
        return SimpleNamespace(Client=CellClient, Host=AheadHost)
    return SimpleNamespace(Client=CppCellClient, Host=CppAheadHost)


both_ways = pytest.mark.parametrize("way", ["grpc", "local"])


@both_ways
def test_with_slots_in_flight_no_bit_is_granted_twice_or_left(language, shared, way):
    with language.Host(shared[1][way], timeout_s=60) as host:
        schedules = []
        for _ in range(10):
            host.offer(20_000)
            schedules += host.run(3)
        schedules += host.run(150)
        with pytest.raises(RuntimeError, match="5 slot"):
            host.schedule(999)
    new = [grant for each in schedules for grant in each.grants if grant.transmission == 1]
    assert [each.slot for each in schedules] == [*range(175)]
    assert host.delivered == host.offered > 0.85 * sum(grant.tbs_bits for grant in new)


def test_large_reports_and_answers_in_flight_do_not_block_each_other(language, shared):
    with language.Client(shared[1]["local"], {"antennas": 64, "prbs": 272}, timeout_s=60) as cell:
        channel = np.random.default_rng(1).normal(size=(68, 4, 64))
        cell.add_ue(1, antennas=4)
        cell.record_csi(1, 0, snr_db=30)
        cell.record_buffer(1, 1e9)
        for slot in range(16):
            cell.record_srs(1, slot, channel, snr_db=30)
            cell.submit(slot, 12)
        assert [cell.collect().grants[0].precoder.shape for _ in range(16)] == [(68, 64, 4)] * 16


@both_ways
def test_a_late_answer_is_reported_as_not_sent_and_its_slot_gets_a_fallback(language, shared, way):
    server, addresses = shared
    with language.Host(addresses[way], timeout_s=600, fallback=True) as host:
        host.offer(2_000_000)
        host.run(30)
        with paused(server):
            meanwhile = host.run(70, wait_s=0)
        host.run(700)
    answers = [answer for _, _, answer in host.heard]
    harq = [report.harq for _, report, _ in host.heard]
    not_sent = [
        row[:3]
        for each in harq
        for row in zip(each.slot, each.ue, each.process, each.result, strict=True)
        if row[3] == pb.HARQ_RESULT_NOT_SENT
    ]
    # Of the five slots in flight at the pause, any may have been read in time.
    late_slots = {*range(30, 95), *(slot for slot, *_ in not_sent if 25 <= slot < 30)}
    late = [each for each in answers if each.slot in late_slots]
    assert (
        not_sent
        == [(a.slot, *g) for a in late for g in zip(a.pdsch.ue, a.pdsch.process, strict=True)]
        != []
    )
    assert 65 <= host.fallbacks <= 70
    assert {stream for stream, *_ in host.heard} == {1}
    assert {grant.ue for each in meanwhile[5:] for grant in each.grants} == {0, 1, 2, 3}
    assert host.delivered == host.offered


def test_without_a_fallback_a_slot_with_no_answer_raises_and_loses_nothing(language, shared):
    with language.Client(shared[1]["local"], {"antennas": 4, "prbs": 52}, timeout_s=60) as cell:
        cell.add_ue(1)
        cell.record_buffer(1, 500)
        with paused(shared[0]):
            for slot in range(2):
                cell.submit(slot, 12)
                cell.record_csi(1, 0, cqi=99 if slot == 0 else 9)
                with pytest.raises(SchedulerError, match="DEADLINE_EXCEEDED"):
                    cell.collect(0)
        assert cell.schedule(2, 12).grants[0].transmission == 1
        with pytest.raises(RefusedReportError, match="cqi") as refused:
            cell.schedule(3, 12)
        assert (refused.value.report.slot, cell.schedule(3, 12).grants) == (1, [])


@both_ways
@pytest.mark.slow
def test_a_cell_moves_on_from_a_replica_that_hangs_drains_or_dies(language, tmp_path, way):
    with ExitStack() as stack:
        replicas = [stack.enter_context(replica(tmp_path / str(n))) for n in range(3)]
        host = stack.enter_context(language.Host([each[1][way] for each in replicas], timeout_s=6))
        host.offer(3_000_000)
        alive = [server for server, _ in replicas]
        for fault in ("hang", "terminate", "kill"):
            host.run(40)
            busy = eventually(lambda: [s for s in alive if metric(s, "dca_cell_streams")])[0]
            in_flight = {*host.blocks}
            with ExitStack() as frozen:
                if fault == "hang":
                    frozen.enter_context(paused(busy))
                else:
                    getattr(busy.process, fault)()
                    alive.remove(busy)
                    busy.process.wait()
                lost = [block for each in host.run(8) for block in each.abandoned]
            assert len(lost) >= len(in_flight) / 3 > 0
            eventually(lambda: sum(metric(s, "dca_cell_streams") for s in alive) == 1)
        host.run(1000)
    assert (host.delivered, host.fallbacks) == (host.offered, 0)


def test_with_no_replica_at_all_any_cell_gets_legal_schedules(tmp_path):
    grants = 0
    for seed in range(30):
        host = WildHost(seed)
        host.scheduler = CellClient(f"local:{tmp_path}/none", timeout_s=0, fallback=True)
        for _ in range(60):
            host.run_slot()  # which the referee checks
        grants += host.seen["grants"]
        for ue, (settings, _) in host.ues.items():
            for flow in settings["flows"]:
                host.record_buffer(ue, 0, flow["id"])
        host.finish_slot(None, 500)
        host.finish_slot(None, 500)
        assert not host.referee.blocks
    assert grants > 500


def test_a_fallback_carries_data_on_a_fading_channel(tmp_path):
    def alone(_scheduler):
        client = CellClient(f"local:{tmp_path}/none", timeout_s=0, fallback=True)
        client.policy = "fallback"
        return client

    users = [{"speed_kmh": 3, "snr_db": [0, 10, 20], "antennas": 2}]
    result = emulate({"users": users, "uses": 200, "carrier.prbs": 24}, wrap=alone)
    assert result.bler < 0.2
    assert min(ue.throughput_mbps for ue in result.users) > 1


@pytest.mark.parametrize("is_sent", [True, False])
def test_a_bad_ue_in_a_slot_that_was_given_up_is_refused_later_and_the_cell_goes_on(
    language, shared, is_sent
):
    with language.Host(shared[1]["local"], lead=0, timeout_s=600, fallback=True) as host:
        host.offer(10**7)
        host.run(3)
        with paused(shared[0]):
            if not is_sent:
                host.run(1, wait_s=0)
                host.close()
            host.add_ue(9, antennas=7)
            host.run(1, wait_s=0)
        with pytest.raises(RefusedReportError, match=r"antennas \(UE 9\) is 7"):
            host.run(3)
        fallbacks, after = host.fallbacks, host.run(20)
    assert {grant.ue for each in after for grant in each.grants} == {0, 1, 2, 3}
    assert host.fallbacks == fallbacks


@pytest.mark.slow
def test_a_host_that_never_waits_leaves_a_frozen_replica_long_before_its_timeout(
    language, shared, tmp_path
):
    with replica(tmp_path / "s") as other, ExitStack() as stack:
        addresses = [shared[1]["local"], other[1]["local"]]
        host = stack.enter_context(language.Host(addresses, timeout_s=3600, fallback=True))
        host.offer(1000)
        host.run(10)
        with paused(other[0] if metric(other[0], "dca_cell_streams") else shared[0]):
            eventually(lambda: host.run(20, wait_s=0) and host.heard[-1][0] > 1)


@contextmanager
def small_cell(language, shared, bits):
    with language.Client(shared[1]["local"], {"antennas": 4, "prbs": 52}, timeout_s=600) as cell:
        cell.add_ue(1)
        cell.record_csi(1, 0, cqi=9)
        cell.record_buffer(1, bits)
        yield cell


def test_a_block_that_the_host_never_got_is_not_sent_again(language, shared):
    with small_cell(language, shared, 500) as cell:
        cell.schedule(0)
        with paused(shared[0]):
            cell.submit(1, 12)
            cell.submit(50, 12)  # by when its feedback is overdue
            with pytest.raises(SchedulerError):
                cell.collect(0)
        assert [grant.transmission for grant in cell.collect().grants] == [1]


@pytest.mark.parametrize(("result", "handed_back"), [("ack", 0), ("not-sent", 0), ("nack", 1)])
def test_a_failover_hands_back_no_block_that_the_host_has_since_ended(
    language, shared, result, handed_back
):
    with small_cell(language, shared, 500) as cell:
        (grant,) = cell.schedule(0, 12).grants
        cell.submit(1, 12)
        cell.record_feedback(1, grant.process, result, 0)
        cell.submit(2, 12)
        cell.close()
        assert len(cell.collect().abandoned) == handed_back


def test_feedback_without_a_slot_outlives_being_held_back(language, shared):
    with small_cell(language, shared, 10**6) as cell:
        (grant,) = cell.schedule(0, 12).grants
        ack = {"ue": [1], "process": [grant.process], "result": [pb.HARQ_RESULT_ACK]}
        with paused(shared[0]):
            for report in (
                pb.SlotReport(slot=1, downlink={"symbols": 12}),
                pb.SlotReport(slot=2, harq=ack),
            ):
                cell.submit_report(report)
                with pytest.raises(SchedulerError):
                    cell.collect(0)
        later = cell.schedule(60, 12)
    assert (later.abandoned, later.grants[0].transmission) == ([], 1)


def test_closed_clients_leave_no_channel_for_the_cycle_collector(shared):
    def channels():
        return sum(isinstance(each, grpc.Channel) for each in gc.get_objects())

    addresses = [free_address(), shared[0].address]
    gc.disable()
    try:
        before = channels()
        for _ in range(4):
            with CellClient(addresses, {"antennas": 4, "prbs": 4}, timeout_s=60) as cell:
                cell.schedule(0)
            with SchedulerClient(addresses, {"antennas": 4}, timeout_s=60) as client:
                client.send(request("wrong"))
        del cell, client
        eventually(lambda: channels() <= before, 30)
    finally:
        gc.enable()
