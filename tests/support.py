"""Helpers for tests that drive real processes."""

import json
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import grpc
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from dca.v1 import scheduler_pb2 as pb
from dca_sim.local_server import local_server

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
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as page:
        return page.read().decode()


def samples(metrics_address):
    families = text_string_to_metric_families(fetch(f"http://{metrics_address}/metrics"))
    return [sample for family in families for sample in family.samples]


def metric(server, name, **labels):
    found = [s for s in samples(server.metrics_address) if s.name == name]
    return sum(s.value for s in found if labels.items() <= s.labels.items())


def eventually(condition, timeout_s=30):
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
