import csv
import json
import os
import subprocess

import pytest

from tests.gates import install_plugins
from tests.support import SIM, sim, sim_json

pytestmark = pytest.mark.slow


def test_compare_gives_the_same_figures_through_the_library_and_a_server(server, tmp_path):
    command = ("compare", "spread", "--uses", 900, "--seeds", 2, "--load", "0.2,0.4")
    command += ("--policy", "qqs,adaptive:mid_frame_pilots")
    files = ("--csv", tmp_path / "c.csv", "--report", tmp_path / "c.html")
    results = sim_json(*command, *files)["results"]
    assert len(results) == 2 * (2 + 2)
    assert sim_json(*command, "--server", server.address)["results"] == results
    first = next(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    capacity = results[0]["figures"]["equal_load_capacity"]
    assert {name: float(first[name]) for name in capacity} == capacity
    assert (tmp_path / "c.html").read_text().count("<img") == 2


def test_compare_finds_qqss_best_number_of_groups():
    flags = ("--uses", 18_000, "--seeds", 1, "--measure", "capacity", "--tune-groups")
    found = sim_json("compare", "spread", "--policy", "qqs", *flags)
    untuned, tuned = (row["figures"]["equal_load_capacity"]["mean"] for row in found["results"])
    assert tuned > 1.2 * untuned
    assert len(found["capacity_by_groups"]) == 12


@pytest.mark.parametrize(("label", "message"), [("gpa", "one of adaptive"), ("qqs:k=3", "no key")])
def test_compare_refuses_a_wrong_policy_before_it_starts(label, message):
    assert message in sim("compare", "paper", "--policy", label, status=1).stderr


def test_reproduce_draws_every_figure_and_judges_every_claim(tmp_path):
    found = sim_json("reproduce", "--quick", "--report", tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<img") == len(found["figures"]) == 8
    peak, everybody, shared, *_ = found["claims"]
    assert peak["measured"].startswith("5.00 at 10")
    assert (everybody["measured"], shared["measured"]) == ("0.800", "7.064")
    verdicts = {claim["claim"]: claim["holds"] for claim in found["claims"]}
    assert verdicts["T-DCA's delay grows in line with T"]
    assert not verdicts["T-DCA's sum rate coincides with GAP's"]


def test_compare_gives_ratios_drop_by_drop_and_loads_as_shares_of_the_baseline():
    flags = ("--uses", 1500, "--seeds", 2, "--policy", "adaptive,tdma", "--load", "50%")
    found = sim_json("compare", "street", *flags, "--measure", "delay,prediction")
    ours, baseline, delay, _, prediction, _ = found["results"]
    ratios = [a / b for a, b in zip(ours["by_seed"], baseline["by_seed"], strict=True)]
    assert found["baseline"] == "tdma"
    assert [ours["over_baseline"][end] for end in ("lowest", "highest")] == sorted(ratios)
    assert ours["over_baseline"]["mean"] == pytest.approx(sum(ratios) / 2)
    assert delay["load"] == pytest.approx(0.5 * sum(baseline["by_seed"]) / 2 / 12)
    assert prediction["figures"]["over_50_kmh"]["mean"] == pytest.approx(1, abs=0.25)


def test_compare_keeps_its_finished_trials_when_a_worker_is_killed(tmp_path, monkeypatch):
    source = (
        "import multiprocessing, os, dca_scheduler\n"
        "def select(view):\n"
        "    if multiprocessing.parent_process() and view.frame == 1500:\n"
        "        os.kill(os.getpid(), 9)\n"
        "    return [view.queue_bits.argmax()]\n"
        "POLICY = dca_scheduler.PolicyPlugin(select)\n"
    )
    install_plugins(tmp_path, "fatal", source, "fatal = fatal:POLICY\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    one_core = "taskset", "-c", str(min(os.sched_getaffinity(0)))  # so, in order
    flags = ("--policy", "qqs,fatal", "--measure", "capacity", "--seeds", "1", "--uses", "30000")
    command = [*one_core, *SIM, "compare", "paper", *flags, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 1
    assert "was killed, perhaps for want of memory, when 1 of 2 trials" in done.stderr
    kept, lost = (
        row["figures"]["equal_load_capacity"] for row in json.loads(done.stdout)["results"]
    )
    assert (kept["mean"] > 10, lost) == (True, None)
