import pytest
from google.protobuf import json_format

from tests.support import request, sim, sim_json


def test_run_starts_its_own_server_and_writes_a_report(tmp_path):
    result = sim_json("run", "paper", "--uses", 2000, "--report", tmp_path / "new/r.html")
    assert result["offered_bits"] == pytest.approx(
        result["delivered_bits"] + result["backlog_bits"]
    )
    assert [user["id"] for user in result["users"]] == [1, 2, 3, 4, 5]
    assert result["sum_rate"] == pytest.approx(sum(user["rate"] for user in result["users"]))
    page = (tmp_path / "new/r.html").read_text()
    assert page.count('src="data:image/svg+xml') == page.count("src=") == 3


def test_run_prints_a_table(server):
    shown = sim("run", "paper", "--uses", 500, "--policy", "gap", "--server", server.address).stdout
    assert "paper under gap" in shown
    assert "Packet p99" in shown


def test_ask_takes_a_csv_or_a_request(server, stub, tmp_path):
    (tmp_path / "u.csv").write_text(
        "id,queue_bits,coherence,mobility\n7,900,100,\n8,800,,medium\n9,700,5,\n"
    )
    flags = ("--antennas", 4, "--policy", "qqs", "--server", server.address)
    decision = sim_json("ask", tmp_path / "u.csv", *flags, "--set", "cell.pilot_length=2")
    assert (decision["user_ids"], decision["frame_length"]) == ([7, 8], 100)
    assert (decision["mode"], decision["pilot_uses"]) == ("MODE_MULTI_USER", 4)
    (tmp_path / "r.json").write_text(json_format.MessageToJson(request("gap")))
    decision = sim_json("ask", tmp_path / "r.json", "--server", server.address)
    assert decision["rate"] == list(stub.Schedule(request("gap")).decision.rate)


def test_ask_says_why_each_user_is_in_or_out(server, tmp_path):
    rows = "id,queue_bits,speed_kmh\n1,50000,3\n2,40000,3\n3,60000,200\n4,0,3\n5,900,300\n"
    (tmp_path / "u.csv").write_text(rows)
    command = ("ask", tmp_path / "u.csv", "--antennas", 8, "--server", server.address)
    users = sim_json(*command)["users"]
    assert [user["served"] for user in users] == [True, True, True, False, False]
    assert [user["coherence"] for user in users] == [1297, 1297, 19, 1297, 12]
    assert [user["weight"] for user in users] == pytest.approx([5 / 6, 4 / 6, 1, 0, 0.015])
    shown = sim(*command).stdout
    for reason in (
        "in: its coherence sets",
        "out: it has no data",
        "out: it would cut the frame to 12",
    ):
        assert reason in shown


def test_a_warning_is_in_the_table_and_in_the_json(server):
    command = ("run", "paper", "--policy", "qqs", "--uses", 150, "--server", server.address)
    (warning,) = sim_json(*command)["warnings"]
    assert f"Warning: {warning}" in sim(*command).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nor a bundled scenario: crowd"),
        (["paper", "--policy", "gpa"], "gap, t-dca"),
        (["paper", "--set", "max_users=2"], "try cell.max_users"),
        (["paper", "--uses", "0"], "uses is '0'"),
        (["paper", "--traffic", "absent.csv"], "absent.csv: No such file"),
    ],
)
def test_a_mistake_gets_one_line(server, arguments, message):
    done = sim("run", *arguments, "--server", server.address, status=1)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    "files",
    [
        ("techtile_EXP005.npy", "embb_04_10.csv", "Driving_B_2019.12.16_07.22.43.csv", 42),
        ("BERLIN_UMA_LOS.mat", "urllc_04_16.csv", "Static_B_2020.02.14_13.21.26.csv", 32),
        ("BERLIN_UMA_LOS.mat", "ran-log", "Driving_B_2019.12.16_07.22.43.csv", 32),
    ],
)
@pytest.mark.slow
def test_run_on_real_measurements(server, measurements, files):
    result = sim_json(
        *("run", "paper", "--policy", "gap", "--server", server.address),
        *("--channels", measurements / "channels" / files[0]),
        *("--traffic", measurements / "traffic" / files[1]),
        *("--mobility", measurements / "mobility" / files[2]),
    )
    assert result["antennas"] == files[3]
    assert result["offered_bits"] == pytest.approx(5 * 1.5 * 20_000)
    assert result["delivered_bits"] > 0.5 * result["offered_bits"]


@pytest.mark.parametrize("flags", [("--traffic", "{}", "--report", "{}"), ("--record", "{}")])
def test_an_output_never_replaces_a_users_input(tmp_path, flags):
    (tmp_path / "c.csv").write_text(content := "Time,Length\n0,5\n1,5\n")
    sim("run", "paper", *(flag.format(tmp_path / "c.csv") for flag in flags), status=1)
    assert (tmp_path / "c.csv").read_text() == content


@pytest.mark.parametrize(
    ("command", "carrier", "says"),
    [
        (("run", "mixed", "--uses", 20), 3.5, "looks like GHz"),
        (("run", "nr", "--uses", 2), 3500, "looks like MHz"),
        (("load", "--duration", 0.01), 28, "--set cell.carrier_hz=2.8e+10"),
    ],
)
def test_a_carrier_in_the_wrong_unit_is_warned_of_and_still_served(server, command, carrier, says):
    found = sim_json(*command, "--server", server.address, "--set", f"cell.carrier_hz={carrier}")
    assert says in found["warnings"][0]
