import pytest

from dca.recording import Recorder, Recording, RecordingError
from dca.v1 import scheduler_pb2 as pb
from tests import support
from tests.support import ROOT, hard_search, request, sim, sim_json

STORED = ROOT / "tests/data/version-1.dcarec"


def test_a_recorded_run_replays_the_same_and_differs_under_another_policy(server, tmp_path):
    path, at = tmp_path / "r", ("--server", server.address)
    run = sim_json("run", "paper", "--policy", "t-dca", "--uses", 1500, "--record", path, *at)
    same = sim_json("replay", path, "--check", *at)
    assert (same["frames"], same["differing"]) == (run["frames"], 0)
    other = sim_json("replay", path, "--policy", "tdma", "--check", *at, status=3)
    assert other["differing"] > run["frames"] / 2
    assert "user_ids" in other["first_differences"][0]["fields"]
    before = support.metric(server, "dca_decisions_total", policy="t-dca")
    assert sim_json("load", "--recording", path, "--duration", 0.1, *at)["sent"] == 50
    assert support.metric(server, "dca_decisions_total", policy="t-dca") == before + 50


def test_a_server_records_across_a_crash_and_within_its_limit(tmp_path):
    path = tmp_path / "r"
    with support.serving("--record", path, "--default-policy", "tdma") as server:
        with support.stub_of(server) as stub:
            answers = list(stub.ScheduleStream(iter([request(""), request("wrong"), request()])))
        server.process.kill()
    assert [response for _, response in Recording(path)] == answers
    path.write_bytes(path.read_bytes()[:-1])
    with support.logged_server("--record", path, "--record-limit", 1) as server:
        with support.stub_of(server) as stub:
            big = request(channel={"complex64": bytes(300_000)})
            assert all(stub.Schedule(big).decision.user_ids for _ in range(5))
        assert path.stat().st_size <= 2**20
        replayed = sim_json("replay", path, "--server", server.address)
        assert server.log().count("the recording stopped") == 1
    assert (replayed["frames"], replayed["differing"]) == (2 + 3, 0)


def test_a_search_out_of_budget_is_told_from_a_true_difference(server, tmp_path):
    recorder = Recorder(tmp_path / "r", 10**6)
    wrong = pb.ScheduleResponse(decision={"policy": "gap", "user_ids": [1]}).SerializeToString()
    for each in (hard_search(budget_us=1000), request("gap")):
        recorder.write(each.SerializeToString(), wrong)
    recorder.close()
    shown = sim("replay", tmp_path / "r", "--server", server.address).stdout
    assert "1 of 2 frames differ. 1 more differ where a search ran out of budget" in shown


def test_a_version_1_file_opens_whole_and_cut_anywhere_up_to_its_last_whole_frame(tmp_path):
    content, whole = STORED.read_bytes(), list(Recording(STORED))
    assert [asked.frame for asked, _ in whole] == [0, 1, 2]
    assert whole[0][1].decision.user_ids == [7, 8]
    counts = []
    for size in range(8, len(content)):
        (tmp_path / "cut").write_bytes(content[:size] + bytes(size % 2 * 500))
        frames = list(Recording(tmp_path / "cut"))
        assert frames == whole[: len(frames)]
        counts.append(len(frames))
    assert (counts[0], counts[-1]) == (0, 2)
    assert counts == sorted(counts)


@pytest.mark.parametrize(
    ("position", "message"), [(0, "not a dca-scheduler"), (6, "newer release"), (40, "damaged")]
)
def test_a_file_that_is_damaged_or_foreign_is_refused_and_left_alone(tmp_path, position, message):
    content = bytearray(STORED.read_bytes())
    content[position] ^= 2
    (tmp_path / "r").write_bytes(content)
    with pytest.raises(RecordingError, match=message):
        Recorder(tmp_path / "r", 10**6, append=True)
    assert (tmp_path / "r").read_bytes() == content


@pytest.mark.slow
def test_slots_are_recorded_counted_and_replayed(server, tmp_path):
    path, at = tmp_path / "r", ("--server", server.address)
    names = ("slots", "soundings", "grants", "granted_prbs", "offered_prbs")
    names = [f"dca_{name}_total" for name in names] + ["dca_layers_sum", "dca_mcs_count"]
    before = [support.metric(server, name, policy="adaptive") for name in names]
    run = sim_json("run", "nr-stateless", "--seconds", 0.25, "--record", path, *at)
    after = [support.metric(server, name, policy="adaptive") for name in names]
    assert (run["slots"], run["decisions"]) == (500, 400)
    assert [late - early for early, late in zip(before, after, strict=True)] == [
        *(400, run["soundings"], run["grants"], round(run["prb_utilization"] * 400 * 52), 400 * 52),
        *(run["grants"], run["grants"] - run["retransmissions"]),
    ]
    same = sim_json("replay", path, "--check", *at)
    assert (same["frames"], same["slots"], same["differing"]) == (400, 400, 0)
    assert same["replayed_slots"]["retransmissions"] == run["retransmissions"]
    other = sim_json("replay", path, "--policy", "tdma", "--check", *at, status=3)
    assert other["recorded_slots"] == same["recorded_slots"]
    assert other["replayed_slots"]["grants"] == 400
    assert "user_id" in other["first_differences"][-1]["fields"]
    shown = sim("replay", path, "--set", "slot.soundings=1", *at).stdout
    assert all(words in shown for words in ("400 of 400 slots differ", "sound_user_ids", "Layers"))
    load = sim_json("load", "--recording", path, "--duration", 0.02, *at)
    assert (load["target_rate"], load["deadline_us"], load["errors"]) == (2000, 500, 0)
