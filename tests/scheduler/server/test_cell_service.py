"""Cell streams on a real server, over gRPC and the local socket."""

from contextlib import ExitStack

import grpc
import numpy as np
import pytest

from dca.recording import RecordedSlot, Recording
from dca.v1 import cell_pb2 as pb
from dca.v1.cell_pb2_grpc import CellServiceStub
from dca_sim.client import CellClient, RefusedReportError, SchedulerError
from dca_sim.connection.endpoint import Endpoint
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.schedulers import remote_scheduler
from tests import support
from tests.cells import Host, beams, emulate
from tests.scheduler.cell.test_any_stream import run_stream
from tests.support import channel_to, eventually, metric, request, serving, sim_json

SMALL = {
    "users": [{"speed_kmh": [3, 3, 30], "antennas": 2}],
    "cell.antennas": 8,
    "carrier.prbs": 12,
}


@pytest.fixture(scope="module")
def recording_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    with serving("--listen-local", str(folder / "s"), "--record", str(folder / "r")) as server:
        yield server, f"local:{folder / 's'}", folder / "r"


def timeless(schedules):
    for schedule in (schedules := [*schedules]):
        schedule.ClearField("compute_ns")
    return schedules


def test_reports_sent_ahead_get_the_librarys_answers_and_a_bad_one_ends_nothing(server):
    host = run_stream(3, 60)
    reports = [*host.reports[:30], pb.SlotReport(slot=0, released=[*range(14)]), *host.reports[30:]]
    with channel_to(server.address) as channel:
        answers = timeless(CellServiceStub(channel).Run(iter(reports)))
        (junk,) = channel.stream_stream("/dca.v1.CellService/Run")(iter([b"\xff"]))
    refusal = answers.pop(30)
    assert (refusal.error.code, refusal.error.message[:9]) == (3, "slot is 0")
    assert answers == timeless(host.answers)
    assert "no dca.v1.SlotReport" in pb.SlotSchedule.FromString(junk).error.message


@pytest.mark.parametrize("is_local", [False, True])
def test_the_client_takes_arrays_and_gives_rows(recording_server, is_local):
    server, local, _ = recording_server
    before = metric(server, "dca_grants_total", policy="pf")
    config = {"antennas": 16, "prbs": 10, "policy": "pf", "cell_id": "a"}
    with CellClient(local if is_local else server.address, config) as cell:
        for ue in (1, 2):
            cell.add_ue(ue, antennas=2)
            cell.record_buffer(ue, 1e6)
            cell.record_csi(ue, 0, snr_db=20)
            cell.record_srs(ue, 0, [beams(2 * ue, 2)] * 3, snr_db=30)
        cell.record_csi(1, 0, cqi=99)
        with pytest.raises(RefusedReportError, match=r"csi\[2\].cqi \(UE 1\) is 99") as refused:
            cell.schedule(0, 12)
        del refused.value.report.csi[2]
        assert cell.step(refused.value.report).pdsch.layers == [2, 2]
        grants = cell.schedule(1, 12).grants
        assert metric(server, "dca_cell_users", cell="a") == 2
        with pytest.raises(ValueError, match=r"16 antennas; its shape is \(3, 16, 2\)"):
            cell.record_srs(1, 0, np.ones((3, 16, 2)))
    assert [grant.precoder.shape for grant in grants] == [(3, 16, 2)] * 2
    assert metric(server, "dca_grants_total", policy="pf") - before == 4
    eventually(lambda: metric(server, "dca_open_streams") == 0)


def test_a_metric_says_by_how_much_guarantees_fall_short(recording_server):
    server = recording_server[0]
    before, sent_bits = metric(server, "dca_unmet_guarantee_bytes_total", policy="su-mimo"), 0
    with CellClient(server.address, {"antennas": 4, "prbs": 10, "policy": "su-mimo"}) as cell:
        cell.add_ue(1, flows=[{"guaranteed_bps": 1e8}])
        cell.record_buffer(1, 1e9)
        cell.record_csi(1, 0, cqi=9)
        for slot in range(600):
            for grant in cell.schedule(slot, 12).grants:
                cell.record_feedback(1, grant.process, True, slot)
                sent_bits += grant.tbs_bits
    unmet = metric(server, "dca_unmet_guarantee_bytes_total", policy="su-mimo") - before
    assert 8 * unmet == pytest.approx(1e8 * (0.3 - 0.04) - sent_bits, rel=0.03)  # 40 ms stay owed


def test_a_recording_holds_streams_beside_frames_and_replays_them(recording_server):
    server, local, path = recording_server
    with support.stub_of(server) as stub, CellClient(local) as one, CellClient(local) as other:
        stub.Schedule(request())
        hosts = [Host(client).join(1, channel=beams(0, 2)) for client in (one, other)]
        for host in hosts * 5:
            host.answer_all(host.step())
    entries = [*Recording(path).entries()]
    slots = [entry for entry in entries if isinstance(entry, RecordedSlot)]
    assert (len([*Recording(path)]), len({slot.stream for slot in slots[-10:]})) == (1, 2)
    assert path.read_bytes()[:8] == b"DCAREC\2\0"
    (copy := path.with_name("copy")).write_bytes(path.read_bytes())
    same = sim_json("replay", copy, "--check", "--server", server.address)
    assert (same["frames"], same["slots"], same["differing"]) == (len(entries), len(slots), 0)
    other = sim_json("replay", copy, "--policy", "su-mimo", "--server", server.address)
    assert "layers" in other["first_differences"][-1]["fields"]


@pytest.mark.slow
def test_a_cell_outlives_its_replica_and_loses_no_bit():
    def kill_the_busy_replica(sent, _queues):
        if sent.number == 101:
            max(replicas, key=lambda each: metric(each, "dca_slots_total")).process.kill()

    with ExitStack() as stack:
        replicas = [stack.enter_context(serving("--warm-only", "cells")) for _ in range(2)]
        endpoint = Endpoint(",".join(replica.address for replica in replicas))
        remote = stack.enter_context(remote_scheduler(endpoint, read_inputs("nr", {}).scenario))
        struck = emulate(SMALL | {"uses": 300}, [kill_the_busy_replica], wrap=lambda _: remote)
    calm = emulate(SMALL | {"uses": 300})
    assert struck.dropped_blocks > calm.dropped_blocks
    assert struck.throughput_mbps > 0.8 * calm.throughput_mbps


def test_with_no_replica_the_client_says_so_in_time(tmp_path):
    with (
        CellClient(f"local:{tmp_path}/none", timeout_s=0.05) as cell,
        pytest.raises(SchedulerError) as error,
    ):
        cell.schedule(0)
    assert (error.value.code, "cannot connect" in str(error.value)) == (
        grpc.StatusCode.UNAVAILABLE,
        True,
    )


def test_news_outlives_a_slot_that_got_no_answer_and_a_reopening(server):
    with CellClient(server.address, {"antennas": 4, "prbs": 52}, timeout_s=1e-9) as cell:
        for ue in (1, 2):
            cell.add_ue(ue)
            cell.record_buffer(ue, 1000)
        with pytest.raises(SchedulerError):
            cell.schedule(0, 12)
        cell.timeout_s = 60
        unsent, unheard = cell.schedule(1, 12).grants
        cell.record_feedback(unsent.ue, unsent.process, "not-sent", 1)
        cell.close()  # as when its replica dies
        reopened = cell.schedule(2, 12)
    assert {grant.ue for grant in reopened.grants} == {unsent.ue, unheard.ue}
    assert reopened.abandoned == [(unheard.ue, unheard.process, 1)]
