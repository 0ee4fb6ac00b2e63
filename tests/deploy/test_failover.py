"""Replicas that freeze, or come back elsewhere, under each of the three clients."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from unittest.mock import Mock

import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import SchedulerClient
from dca_sim.client._connection import failover as failing_over
from tests import hosts
from tests.deploy.network import name_server, nginx, servers
from tests.hosts import EACH_HOST
from tests.support import ROOT, eventually, free_address, metric, paused, serving, tool


@pytest.fixture(scope="module")
def replicas():
    with serving() as first, serving() as second:
        yield first, second


def decided(replica):
    return metric(replica, "dca_decisions_total")


def reached_by(way, replicas, folder):
    if way == "nginx":
        return nginx(folder, servers(replicas))
    return nullcontext(way.removeprefix("list") + ",".join(each.address for each in replicas))


# gRPC treats an ipv4: list just as it does a DNS name with several addresses.
@pytest.mark.parametrize("way", ["list", "ipv4:", "nginx"])
@EACH_HOST
def test_a_frozen_replica_is_left_within_the_frame_and_for_good(host, way, replicas, tmp_path):
    with reached_by(way, replicas, tmp_path) as address, host(address) as ask:
        before = {each.address: decided(each) for each in replicas}
        assert [ask() for _ in range(9)] == ["qqs"] * 9
        spare, busy = sorted(replicas, key=lambda each: decided(each) - before[each.address])
        with paused(busy):
            assert [ask(n) for n in range(2, 9)] == ["qqs"] * 7
        count = decided(spare)
        assert [ask(n) for n in range(9)] == ["qqs"] * 9
        assert decided(spare) >= count + 9
        eventually(lambda: metric(busy, "dca_open_streams") == 0)


@pytest.mark.parametrize("way", ["list", "nginx"])
def test_twelve_cells_use_no_fallback_with_one_replica_frozen(way, replicas, tmp_path):
    with reached_by(way, replicas, tmp_path) as address, ExitStack() as stack:
        cells = [stack.enter_context(hosts.plain(address)) for _ in range(12)]
        assert {ask() for ask in cells} == {"qqs"}
        busiest = max(replicas, key=lambda each: metric(each, "dca_open_streams"))
        with paused(busiest), ThreadPoolExecutor(12) as threads:
            policies = threads.map(lambda ask: {ask(n) for n in range(20)}, cells)
            assert list(policies) == [{"qqs"}] * 12


@EACH_HOST
def test_with_a_short_timeout_the_next_frames_move_on(host, replicas):
    with host(",".join(each.address for each in replicas), 0.008) as ask:
        for replica in replicas:
            with paused(replica):
                eventually(lambda: ask(5) == "qqs")


def test_a_cell_starts_although_a_replica_is_frozen(replicas):
    with paused(replicas[0]):
        for _ in range(3):
            with SchedulerClient([each.address for each in replicas], hosts.CELL) as client:
                assert client.describe().default_policy == "adaptive"
                client.wait_until_serving()


@pytest.mark.slow
@EACH_HOST
def test_a_name_that_comes_back_at_a_new_address_is_used_again(host):
    port = free_address().split(":")[1]
    with (
        name_server() as names,
        serving("--listen", f"127.0.0.2:{port}"),
        host(f"dns://{names.address}/replica.test:{port}", 0.2) as ask,
    ):
        # gRPC's own resolver would take minutes to ask so often.
        eventually(lambda: ask() == "fallback" and names.queries > 25, 60)
        names.hosts = ["127.0.0.2"]
        eventually(lambda: ask() == "qqs", 30)


@pytest.mark.slow
def test_nginx_follows_a_replica_to_its_new_address(tmp_path):
    shown = subprocess.run([tool("nginx"), "-v"], capture_output=True, text=True).stderr
    if [*map(int, re.findall(r"\d+", shown)[:3])] < [1, 27, 3]:
        pytest.skip("nginx resolves names again from 1.27.3 on")
    port, upstream = free_address().split(":")[1], (ROOT / "deploy/nginx/replicas.conf").read_text()
    with name_server() as names:
        upstream = upstream.replace("127.0.0.11", names.address).replace("50051", port)
        with nginx(tmp_path, upstream) as address, hosts.plain(address, 0.5) as ask:
            for host in ("127.0.0.2", "127.0.0.3"):
                names.hosts = [host]
                with serving("--listen", f"{host}:{port}"):
                    eventually(lambda: ask() == "qqs", 30)


def test_a_pause_after_a_late_answer_is_not_taken_for_a_frozen_replica(monkeypatch):
    monkeypatch.setattr(failing_over, "time", clock := Mock(**{"monotonic.return_value": 0}))
    failover = failing_over.Failover(
        "a:1,b:1", lambda at, _: Mock(address=at, unanswered=0, has_request=False)
    )
    for now_s, streams in ((0, 1), (1, 1), (1.003, 2)):
        clock.monotonic.return_value = now_s
        if streams == 1:
            failover.begin(pb.ScheduleRequest(), 0.004)
        failover.advance()
        assert len(failover.streams) == streams
