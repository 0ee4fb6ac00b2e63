import json
import subprocess
import time
from types import SimpleNamespace

import pytest

from dca.v1.cell_pb2 import SlotReport
from dca_scheduler import CellScheduler
from dca_sim.probes.load.runner import search_rate
from dca_sim.probes.load.tape import Tape
from tests.cells import Host
from tests.support import SIM, eventually, metric, paused, running, serving, sim, sim_json

SMALL = ("--cell-streams", "--users", 4, "--antennas", 8, "--set", "uses=30", "--timeout", 60)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("load")
    flags = ("--listen-local", str(folder / "s"))
    with serving("--warm-only", "cells", "--max-cell-memory", "16", *flags) as server:
        yield server, f"local:{folder / 's'}"


@pytest.mark.parametrize("is_local", [True, False])
@pytest.mark.slow
def test_each_cell_sends_every_slot_and_its_feedback_follows_the_answers(own, is_local):
    server, local = own
    names = (
        "dca_decision_duration_seconds_count",
        "dca_harq_feedback_total",
        "dca_soundings_total",
    )
    before = [metric(server, name, policy="pf") for name in names]
    flags = ("--cells", 2, "--duration", 0.2, "--policy", "pf", "--set", "carrier.numerology=0")
    result = sim_json("load", *SMALL, *flags, "--server", local if is_local else server.address)
    assert (result["target_rate"], result["deadline_us"], result["errors"]) == (2000, 5000, 0)
    assert (result["sent"] + result["unsent"], result["cells"]) == (400, 2)
    reports, *others = (
        metric(server, n, policy="pf") - b for n, b in zip(names, before, strict=True)
    )
    assert (reports, min(others) > 0) == (result["sent"] + 2, True)


@pytest.mark.slow
def test_a_stall_shows_in_every_slot_that_it_delays(own):
    server, local = own
    command = ("load", *SMALL, "--server", local, "--duration", 3, "--json", "--policy", "sus")
    with running(*SIM, *command, stdout=subprocess.PIPE) as load:
        eventually(lambda: metric(server, "dca_slots_total", policy="sus"))
        with paused(server):
            time.sleep(1)
        result = json.loads(load.communicate(timeout=90)[0])
    assert result["latency_us"]["p90"] > 400_000
    assert result["deadline_misses"] > 1900


@pytest.mark.slow
def test_a_recorded_stream_is_played_and_the_search_says_what_it_tried(own, tmp_path):
    sim("run", "nr-qos", "--uses", 20, "--record", tmp_path / "r", "--server", own[1])
    flags = ("load", "--recording", tmp_path / "r", "--server", own[1], "--duration", 0.02)
    assert "--cell-streams" in sim(*flags, status=1).stderr
    assert "--users does not go" in sim(*flags, *SMALL, status=1).stderr
    result = sim_json(*flags, "--find-cells", "--deadline-us", 1e8, "--timeout", 60)
    tried = {each["cells"]: each["holds"] for each in result["search"]}
    assert tried[result["most_cells"]] > tried[max(tried)]  # its memory holds only a few


@pytest.mark.parametrize(("most", "tried"), [(5, [1, 2, 4, 8, 6, 5]), (0, [1])])
def test_the_search_for_cells_tries_whole_ones(most, tried):
    def run(rate, _number):
        return SimpleNamespace(rate=rate, sent=9, unsent=0, deadline_misses=rate > 2000 * most)

    assert [run.rate / 2000 for run in search_rate(run, 2000, 99, 2000)] == tried


def test_every_lap_of_a_tape_has_the_same_ues():
    host, reports = Host().join(1, cqi=9), []
    for change in (lambda: None, lambda: host.join(2, cqi=9), lambda: host.release_ue(1)):
        change()
        reports.append(host.take_report(len(reports), 12, explain=True))
    player, scheduler = Tape.of(reports, 5).player(0, 1), CellScheduler()
    messages = [*player.opening, *map(player.message, range(6))]
    schedules = [scheduler.step(SlotReport.FromString(message)) for message in messages]
    assert [[ue.id for ue in each.ues] for each in schedules[1:]] == [[1], [1, 2], [2]] * 2
