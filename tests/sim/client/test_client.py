import asyncio
import sys
import time
from contextlib import contextmanager
from unittest.mock import Mock

import grpc
import numpy as np
import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import AsyncSchedulerClient, SchedulerClient, SchedulerError
from dca_sim.client._connection.failover import Failover
from dca_sim.frame_cell.validity import decision_fault
from dca_sim.scenarios.schema import CellSettings
from tests.support import eventually, free_address, paused, run, serving

CELL = {"antennas": 4, "frame_length_step": 4, "max_frame_length": 11, "max_rate": 3}


def one_user(user_id):
    return {"id": [user_id, 999], "queue_bits": [50, 0], "coherence": [9, 9]}


@pytest.fixture(params=["plain", "asyncio"])
def connect(request):
    """Yields (client, its schedule as a plain function)."""

    @contextmanager
    def plain(address, **options):
        with SchedulerClient(address, CELL, **options) as client:
            yield client, client.schedule

    @contextmanager
    def on_a_loop(address, **options):
        with asyncio.Runner() as loop:
            client = AsyncSchedulerClient(address, CELL, **options)
            try:
                yield client, lambda **reports: loop.run(client.schedule(**reports))
            finally:
                loop.run(client.close())

    return plain if request.param == "plain" else on_a_loop


def test_a_late_answer_is_never_taken_for_the_next_frames(connect, server):
    with connect(server.address) as (client, schedule):
        assert schedule(**one_user(1)).user_ids == [1]
        client.timeout_s = 0.03
        with paused(server):
            for user_id in range(2, 9):
                with pytest.raises(SchedulerError, match="DEADLINE_EXCEEDED"):
                    schedule(**one_user(user_id))
        client.timeout_s = 90
        assert [schedule(**one_user(n)).user_ids[0] for n in (20, 21)] == [20, 21]


def test_it_falls_back_while_the_server_is_away_and_returns_to_it(connect):
    address = free_address()
    with connect(address, fallback=True, timeout_s=0.2) as (client, schedule):
        for _ in range(2):
            before = client.fallbacks
            decision = schedule(**one_user(5))
            assert (decision.policy, client.fallbacks) == ("fallback", before + 1)
            assert decision_fault(decision, CellSettings(**CELL), {5: (50, 9)}) is None
            assert (decision.frame_length, decision.rate) == (8, [3])
            with serving("--listen", address) as server:
                eventually(lambda: schedule(**one_user(5)).policy == "adaptive")
                server.process.kill()
                server.process.wait()
        assert schedule(id=[], queue_bits=[]).mode == pb.MODE_IDLE


def test_a_refusal_is_raised_even_with_a_fallback_and_the_stream_goes_on(connect, server):
    with connect(server.address, fallback=True, policy="t-qqs") as (client, schedule):
        with pytest.raises(SchedulerError, match="queue_bits") as refusal:
            schedule(**one_user(1) | {"queue_bits": [-1, 0]})
        assert refusal.value.code == grpc.StatusCode.INVALID_ARGUMENT
        with pytest.raises(ValueError, match="users × antennas"):
            schedule(**one_user(1), channel=np.ones((4, 2)))
        assert [schedule(**one_user(1)).held for _ in range(2)] == [False, True]
        assert client.fallbacks == 0


def test_without_a_fallback_an_absent_server_is_an_error(connect):
    def says_unavailable():
        with pytest.raises(SchedulerError) as failure:
            schedule(**one_user(1))
        return failure.value.code == grpc.StatusCode.UNAVAILABLE

    with connect(free_address(), timeout_s=0.3) as (_, schedule):
        eventually(says_unavailable)


def test_the_back_off_doubles_up_to_its_cap():
    failover, pauses_s = Failover("somewhere:1", lambda *_: Mock(unanswered=0)), []
    failover.begin(pb.ScheduleRequest(), 1e6)
    for _ in range(40):
        failover.connect()
        failover.take((failover.streams[0], SchedulerError(grpc.StatusCode.UNAVAILABLE, "")))
        pauses_s.append(failover._retry_at_s - time.monotonic())
    assert pauses_s[0] < 0
    assert pauses_s[1] <= 0.01 < 0.3 < max(pauses_s) <= 1


def test_the_client_is_light_to_import():
    loaded = run(sys.executable, "-c", "import sys, dca_sim.client; print(*sys.modules)").split()
    assert not {"numba", "scipy", "matplotlib", "pydantic", "dca_scheduler"} & set(loaded)


def test_enums_may_be_spelt_as_in_scenarios(server):
    reports = {
        "id": [1, 2],
        "queue_bits": [9, 9],
        "snr_db": [0, 20],
        "mobility": ["normal", "high"],
    }
    with SchedulerClient(
        server.address, {"antennas": 4, "power_split": "equal-power"}, "no-dca"
    ) as client:
        decision = client.schedule(**reports)
    assert decision.frame_length == 32
    assert decision.rate[0] < decision.rate[1]
