"""Files, from the command's flags to its results."""

import numpy as np
import pytest

from dca_sim.traces.user_reports import read_request
from tests.support import rayleigh, sim, sim_json

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("in_slots", [[], ["--set", "carrier.prbs=8"]])
def test_a_guess_is_a_warning_until_its_flag_settles_it(server, tmp_path, in_slots):
    np.save(tmp_path / "h.npy", rayleigh(np.random.default_rng(0), 48, 12).reshape(6, 8, 12))
    flags = ("--channels", tmp_path / "h.npy", "--uses", 30, "--server", server.address, *in_slots)
    guessed = sim_json("run", "paper", *flags)
    assert guessed["antennas"] == 8
    assert "axis 1 is taken for antennas, but axis 0 may be. Say with" in guessed["warnings"][0]
    settled = sim_json("run", "paper", *flags, "--axes", "user,subcarrier,antenna")
    assert (settled["antennas"], "axis" in str(settled["warnings"])) == (12, False)


def test_a_files_own_text_stays_text_in_the_table_and_the_report(server, tmp_path):
    (path := tmp_path / "<b>.csv").write_text("<i>[red],v\x1b\n0,9\n-,9\n2,9\n")
    flags = ("paper", "--mobility", path, "--uses", 30, "--server", server.address)
    assert "'<i>[red]', 'v\\x1b'" in sim("run", *flags, status=1).stderr
    columns = ("--column", "time=<i>[red]", "--column", "speed=v")
    done = sim("run", *flags, *columns, "--report", tmp_path / "r.html")
    assert "Warning: <b>.csv" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    page = (tmp_path / "r.html").read_text()
    assert ("&lt;i&gt;[red]" in page, "<i>" in page, "<b>.csv" in page) == (True, False, False)
    assert "must be one of time" in sim("run", *flags, "--column", "pace=v", status=1).stderr


@pytest.mark.parametrize("ids", [("460a", "46e1"), ("46e1",), ("0x460A", "0x46E1")])
def test_ask_takes_a_stacks_own_names(tmp_path, ids):
    (tmp_path / "u.csv").write_text(
        "rnti;dl_buffer;speed\n" + "".join(f"{n};2500;-1\n" for n in ids)
    )
    users = read_request(tmp_path / "u.csv", {})[0].users
    assert (users.id, users.queue_bits[0]) == ([17930, 18145][-len(ids) :], 20_000)
    assert np.isnan(users.speed_kmh).all()
