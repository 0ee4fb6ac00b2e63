import json
import math
import os
import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.kernels import first_calls
from dca_scheduler.metrics import Metrics
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.state import ServerState
from dca_sim.probes.load.workload import synthetic_request
from tests.scheduler.wire.requests import requests
from tests.support import SIM, run

POLICIES = ["adaptive", "max-weight", "pf", "qqs", "tdma", "no-dca"]


@contextmanager
def interpreting():
    """Put the plain function in the place of each kernel that may be interpreted."""

    def plain(kernel, *arguments):
        return first_calls._interpreted(
            kernel.py_func, lambda *_: pytest.fail("it compiles"), *arguments
        )

    with ExitStack() as stack:
        for module in [each for name, each in sys.modules.items() if name.startswith("dca_sch")]:
            for name, kernel in vars(module).items():
                if getattr(kernel, "may_interpret", False):
                    stack.enter_context(patch.object(module, name, partial(plain, kernel)))
        yield


def outcome(request):
    metrics = Metrics("", BUILT_IN, 0, {})
    reply = Exchange(ServerState("adaptive", metrics), request.SerializeToString()).respond(2**62)
    response = pb.ScheduleResponse.FromString(reply)
    rates, response.compute_ns = [*response.decision.rate], 0
    del response.decision.rate[:]
    counts = metrics._policies[request.policy.name]
    counts["duration_s"] = 0
    return response, counts.tobytes(), rates


def assert_interpreted_alike(request):
    *compiled, rates = outcome(request)
    with interpreting():
        *plain, plain_rates = outcome(request)
    assert (plain, plain_rates) == (compiled, pytest.approx(rates, rel=1e-9))


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=40)
@given(st.data())
def test_any_request_means_the_same_in_plain_python(policy, data):
    request = data.draw(requests(policy))
    del request.users.channel_age[:]
    request.explain = False
    assert_interpreted_alike(request)


@pytest.mark.parametrize("policy", POLICIES)
def test_so_do_busy_cells_and_tied_ones(policy):
    for seed in range(32):
        random = np.random.default_rng(seed)
        cell = pb.Cell(antennas=8, power_split=1 + seed % 2, mid_frame_pilots=seed & 2 > 0)
        template = pb.ScheduleRequest(cell=cell, policy={"name": policy}, frame=seed**7)
        request = synthetic_request(template, 12, False, random)
        request.users.served_rate[:] = random.choice([0.5, 1, 2], 12)
        request.users.queue_bits[:] = np.array(request.users.queue_bits) // (
            1 + 99 * (seed & 4 > 0)
        )
        if seed & 8:
            request.users.queue_bits[:] = random.choice([0, 30, 3000], 12)
            request.users.coherence[:] = random.choice([5, 100], 12)
            del request.users.snr_db[:]
        assert_interpreted_alike(request)


def from_nothing(folder, *command):
    shown = run(*command, env=os.environ | {"NUMBA_CACHE_DIR": str(folder)})
    return shown, {path.name.split("-")[0] for path in folder.rglob("*.kernel")}


@pytest.mark.slow
def test_a_few_small_calls_compile_nothing_and_more_only_what_they_need(tmp_path, monkeypatch):
    code = (
        "import sys, dca_scheduler as d; sys.stderr = sys.stdout;"
        "d.kernels.first_calls.allowance.seconds = float(sys.argv[1]);"
        "users = d.Users(id=[1, 2], queue_bits=[9, 9], coherence=[9, 9]);"
        "[print(d.schedule(d.Cell(8), users, 'tdma').user_ids) for _ in range(2)]"
    )
    command = (sys.executable, "-c", code)
    assert from_nothing(tmp_path, *command, math.inf) == ("(1,)\n(1,)\n", set())
    shown, compiled = from_nothing(tmp_path, *command, 1e-9)
    assert shown.count("compiling the scheduler's kernels") == 1
    assert len(compiled) == 3
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")  # as if the cache were another machine's
    before = sorted(tmp_path.rglob("*"))
    assert from_nothing(tmp_path, *command, math.inf)[0] == "(1,)\n(1,)\n"
    assert sorted(tmp_path.rglob("*")) == before


def test_a_brief_run_compiles_nothing_and_gives_the_same_figures(tmp_path):
    command = (*SIM, "run", "paper", "--uses", 500, "--json")
    shown, compiled = from_nothing(tmp_path, *command)
    assert compiled == set()
    assert json.loads(shown)["users"] == json.loads(run(*command))["users"]
