import os
import queue
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from tests import support
from tests.support import SCHEDULER, SIM, eventually, metric


def test_sigterm_says_so_answers_what_is_in_flight_and_ends_streams_between_frames(gates):
    with (
        gates.around(support.logged_server("--drain-delay", 0.2)) as server,
        support.channel_to(server.address) as channel,
    ):
        stub, idle_requests, busy_requests = (
            SchedulerServiceStub(channel),
            *[queue.Queue() for _ in "ab"],
        )
        states = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        assert next(states).status == health_pb2.HealthCheckResponse.SERVING
        idle, busy = (
            stub.ScheduleStream(iter(q.get, None)) for q in (idle_requests, busy_requests)
        )
        with gates.shut():
            busy_requests.put(support.request("gated"))
            call = stub.Schedule.future(support.request("gated"))
            eventually(lambda: metric(server, "dca_capacity_used_ratio", kind="searches") == 2 / 64)
            eventually(lambda: metric(server, "dca_open_streams") == 2)
            server.process.terminate()
            assert next(states).status == health_pb2.HealthCheckResponse.NOT_SERVING
            assert support.refusal_of(next, idle) == "UNAVAILABLE: the server is stopping"
        assert call.result().decision.user_ids
        assert next(busy).decision.user_ids
        assert support.refusal_of(next, busy) == "UNAVAILABLE: the server is stopping"
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.log()
        idle_requests.put(None)
        busy_requests.put(None)


def test_a_server_that_is_compiling_says_not_serving_and_still_stops(tmp_path):
    address, cold = support.free_address(), os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    page = support.free_address()
    flags = ("--listen", address, "--metrics-listen", page)
    with (
        support.running(*SCHEDULER, *flags, env=cold) as process,
        support.channel_to(address) as channel,
    ):
        check = health_pb2_grpc.HealthStub(channel).Check
        reply = check(health_pb2.HealthCheckRequest(), timeout=90, wait_for_ready=True)
        assert reply.status == health_pb2.HealthCheckResponse.NOT_SERVING
        with pytest.raises(OSError, match="503"):
            support.fetch(f"http://{page}/ready")
        process.terminate()
        assert process.wait(60) == 0


def test_the_page_says_ready_from_serving_until_the_stop():
    with support.logged_server("--drain-delay", 60) as server:
        url = f"http://{server.metrics_address}/ready"
        assert support.fetch(url) == "SERVING"
        server.process.terminate()
        with pytest.raises(OSError, match="503"):
            eventually(lambda: not support.fetch(url), 50)
        server.process.kill()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--listen", "{address}"], "Address already in use"),
        (["--metrics-listen", "{metrics_address}"], "Address already in use"),
        (["--listen", "nowhere"], "must be HOST:PORT"),
        (["--max-streams", "0"], "--max-streams"),
        (["--default-policy", "gpa"], "--default-policy is 'gpa'; it must be one of"),
        (["--bogus"], "No such option"),
        (["--tls-cert", "absent.pem", "--tls-key", "absent.pem"], "cannot read absent.pem"),
        (["--tls-cert", __file__, "--tls-key", __file__], "cannot use"),
        (["--tls-key", __file__], "needs both"),
    ],
)
def test_a_start_that_cannot_work_stops_with_one_line(server, flags, message):
    free = {"DCA_LISTEN": "127.0.0.1:0", "DCA_METRICS_LISTEN": "off"}
    command = [*SCHEDULER, *(flag.format(**vars(server)) for flag in flags)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=60, env=os.environ | free
    )
    assert done.returncode != 0
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_a_unix_socket_in_use_is_not_taken_over(tmp_path):
    listen = ("--listen", f"unix:{tmp_path}/s")
    with support.serving(*listen), pytest.raises(Exception, match="already in use"):
        support.serving(*listen).__enter__()


@pytest.mark.slow
def test_kernels_work_where_no_cache_folder_is_writable():
    nowhere = {"NUMBA_CACHE_DIR": "/dev/null/cache"}  # even root cannot write here
    code = (
        "import dca_scheduler.server.lifecycle; from dca_scheduler.wire.decode_users import *;"
        "dca_scheduler.kernels.first_calls.allowance.seconds = 0;"
        "print(reports_of(pb.Users(id=[7]).SerializeToString(), {}, 0)[0])"
    )
    assert support.run(sys.executable, "-c", code, env=os.environ | nowhere) == "[7.]\n"


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("command", "blow"),
    [("run", signal.SIGINT), ("run", signal.SIGKILL), ("compare", signal.SIGINT)],
)
@pytest.mark.slow
def test_an_interrupted_command_leaves_no_process_and_no_half_file(tmp_path, command, blow):
    report = tmp_path / "report.html"
    report.write_text("the last good one")
    arguments = (command, "paper", "--uses", 10**9, "--report", report)
    with support.running(*SIM, *arguments, stderr=subprocess.PIPE) as process:
        eventually(lambda: len(children_of(process)) > (command == "compare"))
        time.sleep(2)  # to strike in mid-run, mostly; any moment must do
        children = children_of(process)
        process.send_signal(blow)
        assert "Traceback" not in process.communicate(timeout=90)[1]
        eventually(lambda: not any(map(is_alive, children)))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the last good one"]
