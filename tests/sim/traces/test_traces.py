import h5py
import numpy as np
import pytest
import scipy.io

from dca_sim.client._errors import SimError
from dca_sim.scenarios import read_scenario
from dca_sim.traces.channels import Wishes, read_channel_rows
from dca_sim.traces.mobility import read_drive_tests
from dca_sim.traces.traffic import read_traffic
from tests.sim.frame_cell.cells import emulate
from tests.support import rayleigh

MATRIX = rayleigh(np.random.default_rng(0), 40, 6).astype(complex)


def written(tmp_path, text, name="file.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def save_matlab_73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        parts = np.rec.fromarrays([matrix.real.T, matrix.imag.T], names="real,imag")
        file["H"], file["location"] = parts, np.ones((500, 3))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, matrix):
    with h5py.File(path, "w") as file:
        file["site/csi"] = matrix


SAVERS = {
    "a.npy": np.save,
    "pairs.npy": lambda path, matrix: np.save(path, np.stack([matrix.real, matrix.imag], -1)),
    "a.npz": lambda path, matrix: np.savez(path, place=np.ones((900, 3)), h=matrix),
    "a.mat": lambda path, matrix: scipy.io.savemat(path, {"H": matrix, "note": "text"}),
    "new.mat": save_matlab_73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("antennas_first", [False, True])
def test_every_matrix_format_gives_the_same_rows_without_path_loss(tmp_path, name, antennas_first):
    lossy = MATRIX * np.logspace(-7, -3, 40)[:, None]
    SAVERS[name](tmp_path / name, lossy.T if antennas_first else lossy)
    rows, notes = read_channel_rows(tmp_path / name, Wishes())
    assert rows == pytest.approx(MATRIX / np.sqrt(np.mean(np.abs(MATRIX) ** 2, 1))[:, None])
    assert f"axis {int(not antennas_first)} of" in notes[0]


def test_settings_override_each_guess_about_a_matrix(tmp_path):
    np.savez(tmp_path / "a.npz", big=np.ones((99, 9), complex), small=MATRIX * 1e-5)
    rows, _ = read_channel_rows(tmp_path / "a.npz", Wishes("small", 0, antennas=30), "keep")
    assert rows == pytest.approx(MATRIX.T[:, :30] / np.sqrt(np.mean(np.abs(MATRIX[:30]) ** 2)))


def test_the_cell_takes_its_antennas_and_its_rows_from_the_file(server, tmp_path):
    np.save(tmp_path / "spread.npy", MATRIX)
    np.save(tmp_path / "keyhole.npy", MATRIX[:, :1] * np.ones(6))
    spread, keyhole = (
        emulate(server, {"channel.file": tmp_path / name, "traffic.kind": "full-buffer"})
        for name in ("spread.npy", "keyhole.npy")
    )
    assert spread.antennas == 6
    assert keyhole.sum_rate < 0.5 * spread.sum_rate


def test_a_ran_log_gives_what_was_sent_plus_the_buffers_growth(tmp_path):
    rows = [(0, 0, 1), (250, 1000, 0), (500, 0, 0.032), (9e7, 0, 2)]
    text = "".join(f"{1694136582000 + ms:.0f},,{held},{mbps}\n" for ms, held, mbps in rows)
    path = written(tmp_path, f"Timestamp,,dl_buffer [bytes],tx_brate downlink [Mbps]\n{text}")
    (trace,), notes = read_traffic(path, None, {})
    assert trace.bits == pytest.approx([250_000, 8000, 0, 500_000])
    assert trace.times_s == pytest.approx([0, 0.25, 0.5, 0.75])
    assert "1 gap(s)" in notes[0]


def test_a_drive_test_holds_the_last_snr_over_a_missing_one(tmp_path):
    rows = "2019.12.16_07.22.59,0,3\n2019.12.16_07.22.59,1,-\n2019.12.16_07.23.00,10,9"
    (drive,), _ = read_drive_tests(written(tmp_path, f"Timestamp,Speed,SNR\n{rows}"), "m/s", {})
    assert drive.times_s.tolist() == [0, 0, 1]
    assert drive.speed_kmh.tolist() == [0, 3.6, 36]
    assert drive.snr_db.tolist() == [3, 3, 9]


def test_users_share_traces_at_different_offsets_and_at_the_chosen_load(server, tmp_path):
    capture = written(tmp_path, "Time,Length\n0,100\n1,1500\n7,40\n9,700")
    drive = written(tmp_path, "Time,Speed\n0,3\n1,3\n2,30\n3,30\n4,120", "drive.csv")
    result = emulate(server, {"traces.traffic": [capture], "traces.mobility": [drive]})
    assert [user.offered_bits for user in result.users] == pytest.approx([1.5 * 3000] * 5)
    assert sorted(user.coherence for user in result.users) == [32, 129, 129, 1297, 1297]


def test_a_scenario_finds_its_files_beside_it_and_names_a_wrong_key(tmp_path):
    text = '[cell]\nantennas = 4\n[traces]\ntraffic = "a.csv"\n[[users]]\ncoherence = 9\n'
    path = written(tmp_path, text, "mine.toml")
    assert read_scenario(str(path), {})[0].traces.traffic == [tmp_path / "a.csv"]
    with pytest.raises(SimError, match=r"cell\.antenas is not a known key"):
        read_scenario(str(path), {"cell.antenas": 3})
