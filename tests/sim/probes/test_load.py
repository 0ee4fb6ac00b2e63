import json
import os
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

from dca_sim.probes.load.runner import search_rate
from tests.support import SIM, eventually, metric, running, serving, sim, sim_json

SMALL = ("--users", 8, "--antennas", 8)


@pytest.fixture(scope="module")
def own(gates, tmp_path_factory):
    with gates.around(serving("--listen", f"unix:{tmp_path_factory.mktemp('s')}/s")) as server:
        yield server


def load_until(gates, server, blow, react, *flags):
    """The server strikes itself at the load's first request, and then `react` gets the load."""
    gates.arm(blow)
    command = ("load", "--server", server.address, "--json", "--policy", "tripwire", *SMALL, *flags)
    with running(*SIM, *command, stdout=subprocess.PIPE) as process:
        struck = os.WSTOPPED | os.WEXITED | os.WNOWAIT | os.WNOHANG
        eventually(lambda: os.waitid(os.P_PID, server.process.pid, struck))
        react(process)
        return json.loads(process.communicate(timeout=90)[0])


@pytest.mark.parametrize(("rpc", "policy"), [("stream", "pf"), ("unary", "gap"), ("batch", "qqs")])
def test_every_request_that_is_due_is_sent_and_counted(own, rpc, policy, tmp_path):
    flags = ("--rate", 200, "--duration", 0.5, "--cells", 4, "--rpc", rpc, "--policy", policy)
    flags += ("--server", own.address, "--report", tmp_path / "r")

    def a_run_that_kept_up():
        before = metric(own, "dca_decisions_total", policy=policy)
        result = sim_json("load", *SMALL, *flags)
        assert (result["sent"] + result["unsent"], result["errors"]) == (100, 0)
        assert metric(own, "dca_decisions_total", policy=policy) - before == result["sent"]
        return result["sent"] == 100 and result

    result = eventually(a_run_that_kept_up)
    assert metric(own, "dca_cell_users", cell="load-3") == 8
    assert list(result["latency_us"]) == ["p50", "p90", "p99", "p99.9", "max"]
    assert 0 < result["compute_us"]["p50"] < result["latency_us"]["p50"]
    assert "Latency by percentile" in (tmp_path / "r").read_text()


@pytest.mark.parametrize(
    ("flags", "shows"),
    [(("--rpc", "stream"), True), (("--rpc", "unary"), True), (("--closed-loop",), False)],
)
def test_a_pause_of_one_second_shows_in_the_p90_of_an_open_loop_alone(gates, own, flags, shows):
    def pause(_load):
        time.sleep(1)
        own.process.send_signal(signal.SIGCONT)

    result = load_until(gates, own, signal.SIGSTOP, pause, "--rate", 50, "--duration", 3, *flags)
    assert result["latency_us"]["max"] > 900_000
    assert (result["latency_us"]["p90"] > 500_000) == shows


@pytest.mark.parametrize("rpc", ["stream", "unary"])
@pytest.mark.parametrize(
    ("blow", "code"), [(signal.SIGKILL, "UNAVAILABLE"), (signal.SIGSTOP, "DEADLINE_EXCEEDED")]
)
@pytest.mark.slow
def test_a_run_ends_and_counts_errors_when_the_server_is_lost(gates, rpc, blow, code):
    with gates.around(serving()) as server:
        flags = ("--rate", 50, "--duration", 1.5, "--timeout", 0.5, "--rpc", rpc)
        result = load_until(gates, server, blow, lambda _load: None, *flags)
        server.process.kill()
    assert result["sent"] + result["unsent"] == 75
    assert result["deadline_misses"] >= result["errors"] >= result["errors_by_code"][code] > 10


def test_the_gate_sets_the_exit_code(own):
    command = ("load", *SMALL, "--duration", 0.1, "--server", own.address, "--fail-over-us")
    assert "Generator's lag" in sim(*command, 1e8).stdout
    assert "missed the deadline" in sim(*command, 1, status=3).stderr
    refused = sim_json(*command, 1e8, "--set", "cell.pilot_length=0", status=3)
    assert refused["errors_by_code"] == {"INVALID_ARGUMENT": refused["sent"]}


@pytest.mark.slow
def test_a_rate_beyond_the_generator_is_called_out(own):
    result = sim_json("load", *SMALL, "--rate", 1e6, "--duration", 0.3, "--server", own.address)
    assert result["unsent"] > result["sent"]
    assert "never sent" in result["warnings"][-1]


def test_a_generator_that_lags_says_so(gates, own):
    def pause(load):
        load.send_signal(signal.SIGSTOP)
        own.process.send_signal(signal.SIGCONT)
        time.sleep(1)
        load.send_signal(signal.SIGCONT)

    result = load_until(gates, own, signal.SIGSTOP, pause, "--rate", 20, "--duration", 2)
    assert "The generator is the bottleneck" in result["warnings"][0]


@pytest.mark.parametrize("first_rate", [300, 5000])
def test_the_search_closes_in_on_the_highest_rate_that_holds(first_rate):
    def run(rate, _number):
        return SimpleNamespace(rate=rate, sent=100, unsent=0, deadline_misses=1 + (rate > 1700))

    rates = [run.rate for run in search_rate(run, first_rate, 99)]
    assert max(rate for rate in rates if rate <= 1700) > 1600


@pytest.mark.slow
def test_find_rate_reports_what_it_tried(own):
    flags = ("--find-rate", "--rate", 1, "--duration", 0.05, "--deadline-us", 1e8)
    result = sim_json("load", *SMALL, *flags, "--server", own.address)
    assert result["highest_rate"] == result["search"][-1]["rate"] == 128


def test_slots_go_at_their_numerologys_rate_and_are_due_within_a_slot(server):
    def counts():
        again = metric(server, "dca_grants_total", policy="pf", retransmission="true")
        return np.array([metric(server, "dca_slots_total", policy="pf"), again])

    flags = ("--numerology", 0, "--cells", 2, "--duration", 0.1, "--policy", "pf", "--users", 48)
    before, result = counts(), sim_json("load", "--server", server.address, *flags, "--timeout", 60)
    assert (result["target_rate"], result["deadline_us"], result["errors"]) == (2000, 1000, 0)
    assert result["sent"] + result["unsent"] == 200
    assert result["compute_us"]["p50"] > 0
    slots, retransmissions = counts() - before
    assert slots == result["sent"] > 0
    assert retransmissions > 0
