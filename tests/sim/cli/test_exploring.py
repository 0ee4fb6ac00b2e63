"""What a RAN engineer does first: a cell in their terms, their own scheduler, and asking why."""

import re

import pytest

from dca_sim.client._errors import SimError
from dca_sim.scenarios import changed, read_scenario
from tests.support import ROOT, sim, sim_json

OWN = ROOT / "examples/own_scheduler"
SMALL = """
uses = 100
cell = { antennas = 8 }
carrier = { bandwidth_mhz = 10, scs_khz = 30 }
[[users]]
count = 3
speed_kmh = 3
"""
FULL = ("--set", "traffic.kind=full-buffer")


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


@pytest.mark.parametrize(
    ("mhz", "khz", "ghz", "prbs", "numerology"),
    [(100, 30, 3.5, 273, 1), (20, 15, 2, 106, 0), (100, 60, 3.5, 135, 2), (100, 60, 28, 132, 2)],
)
def test_a_bandwidth_gives_the_prbs_of_ts_38_101(mhz, khz, ghz, prbs, numerology):
    given = {"carrier.bandwidth_mhz": mhz, "carrier.scs_khz": khz, "cell.carrier_hz": ghz * 1e9}
    scenario = changed(read_scenario("nr", given)[0], {"seed": 2})
    assert (scenario.carrier.prbs, scenario.carrier.numerology) == (prbs, numerology)
    assert changed(scenario, {"carrier.prbs": 7}).carrier.prbs == 7


def test_a_bandwidth_that_the_standard_lacks_or_the_prbs_gainsay_is_refused(small):
    with pytest.raises(SimError, match=r"at 15 kHz, TS 38.101 has 3, 5, .*50$"):
        read_scenario(str(small), {"carrier.bandwidth_mhz": 100, "carrier.scs_khz": 15})
    small.write_text(SMALL.replace("scs_khz = 30", "prbs = 52"))
    with pytest.raises(SimError, match="prbs is 52, but bandwidth_mhz gives 24"):
        read_scenario(str(small), {})


@pytest.mark.slow
def test_a_run_says_when_its_load_is_what_limits_it(server, small):
    light = sim_json("run", small, "--server", server.address, "--policy", "round-robin")
    assert light["offered_mbps"] == pytest.approx(3, rel=0.05)
    assert "The load limits this run" in light["warnings"][0]
    for heavy in (FULL, ("--load", 100)):
        warnings = sim_json("run", small, "--server", server.address, *heavy)["warnings"]
        assert not any("The load limits" in each for each in warnings)


@pytest.mark.parametrize("name", ["nr", "nr-stateless"])
def test_each_ues_figures_add_up_to_the_cells(server, name):
    result = sim_json("run", name, "--uses", 100, "--server", server.address)
    ues, histograms = result["users"], result["histograms"]
    for key in ("grants", "soundings"):
        assert sum(ue[key] for ue in ues) == result[key] > 0
    assert {ue["grants"] + sum(ue["reasons"].values()) for ue in ues} == {80}
    assert (
        sum(histograms["mcs"])
        == sum(histograms["rank"])
        == result["grants"] - result["retransmissions"]
    )
    assert sum(histograms["layers"]) == 80 * 52
    assert result["spectral_efficiency"] == pytest.approx(result["throughput_mbps"] / 18.72)
    assert sum(ue["prb_share"] for ue in ues) > 1.5  # they share PRBs
    assert len({ue["olla_offset_db"] for ue in ues}) > 10


@pytest.mark.slow
def test_a_report_states_its_cell_beside_su_mimo_and_the_terminal_stays_short(server, tmp_path):
    flags = ("--uses", 60, "--server", server.address, "--report", tmp_path / "nr.html")
    shown, page = sim("run", "nr", *flags).stdout, (tmp_path / "nr.html").read_text()
    assert len(shown.splitlines()) < 45
    for words in ("52 PRBs at 30 kHz", "DDDSU", "UMa", "48 × full-buffer", "bit/s/Hz", "su-mimo"):
        assert words in shown
    for title in ("UE throughput", "MCS", "Rank", "Layers", "Why not served"):
        assert f"<h2>{title}</h2>" in page
    assert re.search(r"share PRBs with another UE: \d+% at 3 km/h", page)
    assert "delay" not in (shown + page[page.index("<body>") :]).lower().split()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ("carrier.harq_processes=1", "no free HARQ process"),
        ("policy.name=tdma", "not its turn"),
    ],
)
def test_ask_gives_the_reason_of_a_recorded_slot(server, small, tmp_path, changes, reason):
    on_server, path = ("--server", server.address), tmp_path / "run.dcarec"
    result = sim_json("run", small, *FULL, "--set", changes, "--record", path, *on_server)
    (ue,) = sim_json("ask", path, "--ue", 2, *on_server)["users"]
    assert ue["reason_slots"] == result["users"][1]["reasons"] | {
        "served": result["users"][1]["grants"]
    }
    assert next(iter(result["users"][1]["reasons"])) == reason
    assert reason in sim("ask", path, "--slot", 2, *on_server).stdout
    assert "from 0 to 99" in sim("ask", path, "--slot", 100, *on_server, status=1).stderr
    assert "no UE 9" in sim("ask", path, "--ue", 9, *on_server, status=1).stderr


@pytest.mark.slow
def test_ask_reads_a_stateless_recording_too(server, tmp_path):
    on_server, path = ("--server", server.address), tmp_path / "run.dcarec"
    sim("run", "nr-stateless", "--uses", 20, "--policy", "tdma", "--record", path, *on_server)
    answer = sim_json("ask", path, "--slot", 11, *on_server)
    assert {ue["reason"] for ue in answer["users"]} == {"not its turn", "new data, alone"}


@pytest.mark.slow
def test_ones_own_schedulers_are_compared_with_ours(small):
    names = f"{OWN}/whole.py:InTurn", f"{OWN}/priorities.py:POLICY", "adaptive"
    flags = ("--measure", "capacity", "--seeds", 1, "--uses", 300, "--policy", ",".join(names))
    rows = sim_json("compare", small, *flags, "--set", "users.0.snr_db=[-5,10,25]")["results"]
    whole, edge, ours = ({k: v["mean"] for k, v in row["figures"].items()} for row in rows)
    assert 0.2 * ours["fair_mbps"] < whole["fair_mbps"] < ours["fair_mbps"]
    assert edge["lowest_user_mbps"] > 1.1 * ours["lowest_user_mbps"]


@pytest.mark.slow
def test_ones_own_scheduler_is_checked_recorded_and_never_explained_by_ours(
    server, small, tmp_path
):
    mine, path = tmp_path / "mine.py", tmp_path / "run.dcarec"
    mine.write_text((OWN / "whole.py").read_text())
    sim("run", small, *FULL, "--policy", f"{mine}:InTurn", "--record", path)
    refusal = sim("ask", path, "--server", server.address, status=1).stderr
    assert "reasons would not be true" in refusal
    mine.write_text(mine.read_text().replace("0.999 *", "1.1 *"))
    assert "of the power" in sim("run", small, "--policy", f"{mine}:InTurn", status=1).stderr
    assert "has no Other" in sim("run", small, "--policy", f"{mine}:Other", status=1).stderr
    small.write_text(f'policy = {{ name = "{mine}:InTurn" }}\n{SMALL}')
    assert "a scenario runs no code" in sim("run", small, status=1).stderr
