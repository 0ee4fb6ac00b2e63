import json
import math
import shutil
import signal
import subprocess
import time
from collections import Counter
from contextlib import contextmanager
from urllib.parse import quote

import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import CellClient
from dca_sim.connection.endpoint import Endpoint
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.stream.handsets import Handsets
from dca_sim.world.schedulers import remote_scheduler
from tests import support
from tests.support import ROOT, SIM, eventually, fetch, metric, request, run, running, tool

SHIPPED = ROOT / "deploy/prometheus"


def lint_of(address):
    command, page = [tool("promtool"), "check", "metrics"], fetch(f"http://{address}/metrics")
    return subprocess.run(command, input=page, capture_output=True, text=True).stderr.splitlines()


def test_the_rules_pass_their_unit_tests_and_each_alert_has_one():
    run(tool("promtool"), "test", "rules", SHIPPED / "rules_test.yml")
    rules, tests = ((SHIPPED / name).read_text() for name in ("rules.yml", "rules_test.yml"))
    assert all(part.split()[0] in tests for part in rules.split("- alert:")[1:])


@contextmanager
def prometheus(folder, server, cell_page, nr_page):
    """Yield what asks the shipped configuration a query."""
    web = support.free_address()

    def query(expression):
        try:
            found = json.loads(fetch(f"http://{web}/api/v1/query?query={quote(expression)}"))
        except OSError:
            return []
        values = [float(series["value"][1]) for series in found["data"]["result"]]
        return [value for value in values if math.isfinite(value)]

    shutil.copytree(SHIPPED, folder, dirs_exist_ok=True)
    targets = (SHIPPED / "targets/single.yml").read_text().replace("nr-cell:9465", nr_page)
    targets = targets.replace("cell:9465", cell_page)
    (folder / "targets.yml").write_text(targets.replace("scheduler:9464", server.metrics_address))
    flags = ("--config.file=prometheus.yml", "--storage.tsdb.path=data")
    flags += (f"--web.listen-address={web}",)
    with running(tool("prometheus"), *flags, cwd=folder, stderr=subprocess.DEVNULL):
        yield query


@pytest.mark.slow
def test_a_real_prometheus_counts_a_known_load_and_answers_the_dashboards(tmp_path):
    cell_page, nr_page = support.free_address(), support.free_address()
    boards = [json.loads(path.read_text()) for path in ROOT.glob("deploy/grafana/dashboards/*")]
    panels = [panel for board in boards for panel in board["panels"]]
    queries = [each["expr"] for panel in panels for each in panel.get("targets", [])]
    with support.serving() as server, support.stub_of(server) as stub:
        cell = ("run", "urban", "--forever", "--pace", 50, "--metrics-listen", cell_page, "--json")
        nr = ("run", "nr", "--forever", "--pace", 100, "--server", server.address, "--policy")
        sound = (*nr, "pf", "--load", 0.02, "--set", "traffic.packet_bits=4000", "--json")
        sound += ("--set", "slices=[{id=1}]", "--set", "users.0.flows=[{five_qi=3}]")
        troubled = ("run", "nr-stateless", *nr[2:], "sus", "--set", f"carrier.pattern={'D' * 19}U")
        with (
            running(*SIM, *sound, "--metrics-listen", nr_page, stdout=subprocess.PIPE) as nr_cell,
            running(*SIM, *troubled, "--set", "carrier.soundings=4", stdout=subprocess.DEVNULL),
            prometheus(tmp_path, server, cell_page, nr_page) as query,
            running(*SIM, *cell, "--server", server.address, stdout=subprocess.PIPE) as emulator,
        ):
            list(stub.ScheduleStream(iter([request("qqs")] * 123 + [request("wrong")] * 7)))
            for expression in queries:
                eventually(lambda expression=expression: query(expression))
            assert query('sum(dca_decisions_total{policy="qqs"})') == [123]
            assert query('dca_pilot_channel_uses_total{policy="qqs"}') == [2 * 123]
            assert query("sum(dca_request_errors_total)") == [7]
            assert query('count by (job) (up{job="dca-sim"} == 1)') == [2]
            for alert in ("TooManyRetransmissions", "EstimatesStale", "CarrierFull"):
                pending = f'ALERTS{{alertname="Dca{alert}",policy="sus"}}'
                eventually(lambda pending=pending: query(pending))
                assert query(pending.replace("sus", "pf")) == []
            assert lint_of(cell_page) == lint_of(nr_page) == []
            # promtool objects to any name in bits, and these two names are public.
            assert lint_of(server.metrics_address) == [
                f'dca_cell_{name}_bits use base unit "bytes" instead of "bits"'
                for name in ("backlog", "longest_queue")
            ]
            emulator.send_signal(signal.SIGINT)
            frames = json.loads(emulator.communicate(timeout=90)[0])["frames"]
            eventually(lambda: query('sum(dca_decisions_total{policy="adaptive"})') == [frames])
            nr_cell.send_signal(signal.SIGINT)
            grants = json.loads(nr_cell.communicate(timeout=90)[0])["grants"]
            eventually(lambda: query('sum(dca_grants_total{policy="pf"})') == [grants])


@pytest.mark.slow
def test_a_real_prometheus_has_the_emulators_own_counts_of_a_cell_stream(tmp_path, monkeypatch):
    own, receive, acknowledged = Counter(), Handsets.receive, set()

    def counted(handsets, reception, grant, information):
        result = receive(handsets, reception, grant, information)
        own[result] += 1
        own[f"initial {result}"] += grant.transmission == 1
        own["layers"] += grant.layers * (grant.transmission == 1)
        if result == "ack" and reception not in acknowledged:
            acknowledged.add(reception)
            own["bytes"] += sum(reception.block.payload_bits.values()) / 8
        return result

    def listen(_stream, _report, schedule):
        own["abandoned"] += len(schedule.abandoned.ue)

    monkeypatch.setattr(Handsets, "receive", counted)
    users = [{"speed_kmh": [3, 3, 30], "antennas": 2, "slice": 1}, {"speed_kmh": 10, "count": 3}]
    inputs = read_inputs(
        "nr", {"uses": 500, "users": users, "slices": [{"id": 1}], "carrier.feedback_loss": 0.4}
    )
    with (
        support.serving("--warm-only", "cells") as server,
        prometheus(tmp_path, server, support.free_address(), support.free_address()) as query,
        remote_scheduler(Endpoint(server.address), inputs.scenario, None, listen) as scheduler,
    ):
        (emulation := SlotEmulation(inputs, scheduler)).run()
        result, station = emulation.result(), emulation.station
        for hear in (hear for slot in sorted(station._to_hear) for hear in station._to_hear[slot]):
            hear()  # the feedback that was still on its way
        scheduler.step(station._news.take_report(result.slots))
        expected = {
            "dca_slots_total": result.decisions,
            "dca_grants_total": result.grants,
            'dca_grants_total{retransmission="true"}': result.retransmissions,
            "dca_soundings_total": result.soundings,
            "dca_abandoned_blocks_total": own["abandoned"],
            "dca_delivered_bytes_total": own["bytes"],
            "dca_rank_sum": own["layers"],
            "dca_cell_streams": 1,
        }
        for kind in ("ack", "nack", "dtx"):
            expected[f'dca_harq_feedback_total{{result="{kind}"}}'] = own[kind]
        for kind in ("ack", "nack"):
            expected[f'dca_initial_transmissions_total{{result="{kind}"}}'] = own[f"initial {kind}"]
        eventually(lambda: query('sum(dca_harq_feedback_total{result="ack"})') == [own["ack"]])
        assert {name: query(f"sum({name})")[0] for name in expected} == expected
        assert min(expected.values()) > 0
        share = query('dca_slice_share_ratio{slice="1"}')[0]
        assert share == pytest.approx(result.qos.slice_shares["1"], abs=0.01)


@pytest.mark.slow
def test_a_stream_shows_a_starved_ue_and_a_missed_budget():
    config = {"antennas": 4, "prbs": 8, "cell_id": "a", "slices": [{"id": 1, "max_share": 0}]}
    with (
        support.serving("--warm-only", "cells") as server,
        CellClient(server.address, config, timeout_s=60) as cell,
    ):
        cell.add_ue(1, slice=1)
        cell.add_ue(2, flows=[{"delay_budget_ms": 10}])
        cell.record_buffer(1, 100)
        for slot, waited_ms, starved in ((0, 2, 0), (1900, 2, 0), (2100, 11, 1)):
            cell.record_buffer(2, 100, waited_ms=waited_ms)
            cell.record_feedback(2, cell.schedule(slot, 12).grants[0].process, True, slot)
            cell.schedule(slot + 1)
            assert metric(server, "dca_cell_starved_ues", cell="a") == starved
        ended = [metric(server, "dca_budgeted_blocks_total", result=r) for r in ("met", "missed")]
        slots = [
            metric(server, f"dca_{kind}_ue_slots_total") for kind in ("scheduled", "backlogged")
        ]
    assert (ended, slots) == ([2, 1], [3, 6])


CELLS = pb.ScheduleBatchRequest(requests=[request(cell_id=f"cell-{n}") for n in range(300)])


def test_cell_series_are_capped():
    with support.serving("--cell-expiry", "3600") as server, support.stub_of(server) as stub:
        stub.ScheduleBatch(CELLS)
        assert metric(server, "dca_cell_users") == 256 * 3
        assert metric(server, "dca_unlisted_cell_decisions_total") == 44


def test_a_silent_cells_series_expire_and_make_room_without_a_scrape():
    with support.serving("--cell-expiry", "1") as server, support.stub_of(server) as stub:
        stub.ScheduleBatch(pb.ScheduleBatchRequest(requests=CELLS.requests[:256]))
        time.sleep(1)  # at least; longer does no harm
        stub.Schedule(CELLS.requests[-1])
        assert metric(server, "dca_unlisted_cell_decisions_total") == 0
        eventually(lambda: metric(server, "dca_cell_users") == 0)


def test_starvation_shows_by_mobility_class():
    with support.serving() as server, support.stub_of(server) as stub:
        stub.Schedule(request(users={"coherence": [], "mobility": [1, 1, 3]}))
        for mobility, bits, waiting, served in (("normal", 1700, 2, 2), ("high", 700, 1, 0)):
            names = [f"dca_{kind}_user_channel_uses_total" for kind in ("backlogged", "scheduled")]
            found = [metric(server, name, mobility=mobility) / 1297 for name in names]
            assert found == [waiting, served]
            assert metric(server, "dca_mobility_backlog_bytes", mobility=mobility) == bits / 8


@pytest.mark.slow
def test_top_finds_the_page_and_shows_a_paced_cell():
    def view_at_the_pace():
        view = support.sim_json("top", "--server", server.address)
        return 0 < view["policies"].get("qqs", {}).get("decisions_per_s", 0) < 48 and view

    with support.serving() as server:
        cell = ("run", "paper", "--policy", "qqs", "--forever", "--pace", 40)
        with running(*SIM, *cell, "--server", server.address, stdout=subprocess.DEVNULL):
            eventually(lambda: metric(server, "dca_decisions_total") > 5)
            seen = eventually(view_at_the_pace)
            shown = support.sim("top", "--metrics", server.metrics_address, "--count", 1).stdout
    assert (seen["cells"], seen["open_streams"], list(seen["policies"])) == (1, 1, ["qqs"])
    assert 0 < seen["policies"]["qqs"]["p50_us"] <= seen["policies"]["qqs"]["p99_us"]
    assert all(word in shown for word in ("qqs", "paper", "Pilots"))


@pytest.mark.slow
def test_top_shows_slots():
    with support.serving() as server:
        cell = ("run", "nr", "--forever", "--pace", 200, "--server", server.address)
        with running(*SIM, *cell, stdout=subprocess.DEVNULL):
            eventually(lambda: metric(server, "dca_slots_total") > 50)
            top = ("top", "--server", server.address)
            seen = eventually(lambda: support.sim_json(*top)["slot_policies"].get("adaptive"))
            eventually(lambda: "Initial BLER" in support.sim(*top, "--count", 1).stdout)
    assert seen["prb_utilization"] == 1 < seen["mean_layers"]
    assert 0 < seen["mean_age_ms"] < 15
    assert seen["initial_bler"] < 0.5 < seen["delivered_mbps"]


@pytest.mark.parametrize("log_frames", [False, True])
def test_json_logs_have_the_settings_and_a_limited_rate_of_refusals(log_frames):
    flags = ("--log-format", "json", *["--log-frames"] * log_frames)
    with support.logged_server(*flags) as server, support.stub_of(server) as stub:
        list(stub.ScheduleStream(iter([request(), request("wrong", cell_id="a\nb")] * 50)))
        lines = [json.loads(line) for line in server.log().splitlines()]
    assert (lines[0]["listen"], lines[0]["max_streams"]) == (server.address, 1024)
    refusals = [line for line in lines if line["message"] == "refused"]
    assert [line["cell"] for line in refusals] == ["a\nb"] * 5
    assert sum(line["message"] == "decided" for line in lines) == 50 * log_frames
