"""Helpers for tests that drive real processes."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from dca_sim.connection.local_server import local_server

ROOT = Path(__file__).parents[1]
SIM = [sys.executable, "-m", "dca_sim"]
SCHEDULER = [sys.executable, "-m", "dca_scheduler"]


def serving(*flags):
    return local_server("--metrics-listen", "127.0.0.1:0", *flags)


def channel_to(address):
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.insecure_channel(address, [*options, ("grpc.max_receive_message_length", -1)])


def sim(*arguments, status=0, timeout=200):
    command = [*SIM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def sim_json(*arguments, **options):
    return json.loads(sim(*arguments, "--json", **options).stdout)


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as page:
        return page.read().decode()


def samples(metrics_address):
    families = text_string_to_metric_families(fetch(f"http://{metrics_address}/metrics"))
    return [sample for family in families for sample in family.samples]


def metric(server, name, **labels):
    found = [s for s in samples(server.metrics_address) if s.name == name]
    return sum(s.value for s in found if labels.items() <= s.labels.items())


def eventually(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.05)
    return value


def rayleigh(random, users, antennas):
    return random.normal(0, 0.5**0.5, (users, antennas, 2)).view(complex)[..., 0].astype("<c8")


def request(policy="qqs", cell=None, users=None, **fields):
    """Two slow users and a fast one, with any field replaced."""
    columns = {"id": [7, 8, 9], "queue_bits": [900, 800, 700], "coherence": [100, 100, 5]}
    fields.setdefault("channel", {"complex64": np.eye(3, 4, dtype="<c8").tobytes()})
    return pb.ScheduleRequest(
        cell={"antennas": 4} | (cell or {}),
        policy={"name": policy} if isinstance(policy, str) else policy,
        users=columns | (users or {}),
        **fields,
    )


def hard_search(users=120, antennas=64, budget_us=1_000_000):
    """A GAP request that no budget can finish."""
    matrix = rayleigh(np.random.default_rng(0), users, antennas)
    return request(
        {"name": "gap", "budget_us": budget_us},
        {"antennas": antennas},
        {"id": range(users), "queue_bits": [1e3] * users, "coherence": [1000] * users},
        channel={"complex64": matrix.tobytes()},
    )


def lacking(what):
    """Skip a test for want of a tool; CI installs every tool, so there it fails."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is not installed, and CI must not skip")
    pytest.skip(f"{what} is not installed; .ci/run installs it")


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or lacking(name)


def program(name):
    path = ROOT / "build/cpp" / name
    return path if path.exists() else lacking(f"build/cpp/{name}")


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def running(*command, **options):
    with subprocess.Popen([*map(str, command)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()


@contextmanager
def logged_server(*flags, under=(), **options):
    """A server whose log is `server.log()`, which stops it."""
    local = ("--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0", "--supervised")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with running(
        *under, *SCHEDULER, *local, "--drain-delay", 0, *flags, **pipes, **options
    ) as process:
        ready = json.loads(process.stdout.readline() or pytest.fail(process.stderr.read()))
        yield SimpleNamespace(
            address=ready["listen"],
            metrics_address=ready["metrics_listen"],
            process=process,
            log=lambda: (process.terminate(), process.stderr.read())[1],
        )


@contextmanager
def stub_of(server):
    with channel_to(server.address) as channel:
        yield SchedulerServiceStub(channel)


@contextmanager
def paused(server):
    server.process.send_signal(signal.SIGSTOP)
    os.waitpid(server.process.pid, os.WUNTRACED)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def refusal_of(call, *arguments, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return f"{caught.value.code().name}: {caught.value.details()}"
