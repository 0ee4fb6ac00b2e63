import shutil
import subprocess
import sys

import grpc
import pytest

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from tests.gates import install_plugins
from tests.support import ROOT, channel_to, metric, refusal_of, request, serving, sim

FAULTY = """
from dca_scheduler import InvalidRequestError, PolicyPlugin

def select(view):
    if view.frame == 0:
        raise InvalidRequestError("a secret")
    view.queue_bits[:] = 1
    return [[], [0, 0], [7], [0.5], [1], [0, 2], [2]][view.frame - 1]

POLICY = PolicyPlugin(select)
"""
POINTS = "faulty = faulty:POLICY\nabsent = no:X\nqqs = faulty:POLICY\n"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    example = shutil.copytree(ROOT / "examples/plugin", tmp_path_factory.mktemp("src") / "plugin")
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, example]
    subprocess.run(install, check=True, capture_output=True)
    install_plugins(site, "faulty", FAULTY, POINTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(site))
        with serving() as server, channel_to(server.address) as channel:
            yield server, SchedulerServiceStub(channel)


def test_the_example_is_listed_framed_held_checked_and_counted(served):
    server, stub = served
    names = [policy.name for policy in stub.Describe(pb.DescribeRequest()).policies]
    assert names[-2:] == ["faulty", "slow-first"]
    policy = {"name": "Slow_First", "hold_frames": 2}
    first = stub.Schedule(request(policy)).decision
    assert (first.user_ids, first.frame_length, first.pilot_uses) == ([7, 8], 100, 2)
    assert stub.Schedule(request(policy, previous=first)).decision.held
    with pytest.raises(grpc.RpcError, match="queue_bits"):
        stub.Schedule(request(policy, users={"queue_bits": [1, -1, 1]}))
    assert metric(server, "dca_decisions_total", policy="slow-first") == 2


def test_a_faulty_plugin_fails_only_its_own_request(served):
    server, stub = served
    users = {"queue_bits": [5, 0, 5], "coherence": [9, 9, 2]}
    requests = [request("faulty", users=users, frame=frame) for frame in range(8)]
    responses = list(stub.ScheduleStream(iter([*requests, request("qqs")])))
    assert [response.error.code for response in responses] == [13] * 7 + [0, 0]
    assert responses[0].error.message.startswith("the policy faulty raised")
    assert "secret" not in responses[0].error.message
    assert "no data" in responses[5].error.message
    assert metric(server, "dca_request_errors_total", code="INTERNAL") == 7


@pytest.mark.slow
def test_a_plugin_that_failed_to_load_says_why_wherever_it_is_asked_for(served):
    """The fixture's variable reaches these commands too."""
    cause = "a plug-in that failed to load: ModuleNotFoundError: No module named 'no'"
    assert refusal_of(served[1].Schedule, request("absent")).endswith(cause)
    for command in (
        ("run", "paper"),
        ("compare", "paper"),
        ("load", "--server", served[0].address),
    ):
        assert cause in sim(*command, "--policy", "absent", status=1).stderr
