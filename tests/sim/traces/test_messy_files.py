import pickle

import numpy as np
import pytest

from dca_sim.client._errors import SimError
from dca_sim.scenarios import BUNDLED, read_scenario
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.traces.channels import Wishes, read_channel_rows
from dca_sim.traces.traffic import read_traffic
from tests.sim.traces.files import READERS, SAMPLES, SAVED_AS
from tests.support import ROOT


@pytest.fixture
def read(tmp_path):
    def read_content(kind, content):
        (tmp_path / "f.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return READERS[kind](tmp_path / "f.csv")

    return read_content


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, way):
    for kind, text in SAMPLES.items():
        assert read(kind, SAVED_AS[way](text)) == read(kind, text), kind


@pytest.mark.parametrize(
    ("kind", "plain", "with_units"),
    [
        ("capture", "Time,Length\n0,1\n2,3", "Time (ms),Length [bits]\n0,8\n2000,24"),
        ("capture", "Time,Length\n0,1324\n2.5,3", 'Time,Length\n0,"1,324"\n2.5,3'),
        ("capture", "Time,Length\n0,1324\n2.5,3", "Time;Length\n0;1.324\n2,5;3"),
        ("log", "Time,dl_brate\n0,8e6\n1,16M", "Time,dl_brate (MB/s)\n0,1\n1,2"),
        ("log", "Time,DL_bitrate\n0,8000\n1,16000", "Time,dl_brate kbit/s\n0,8000\n1,16000"),
        ("drive", "Time,Speed\n0,36\n1,72", "Time,Speed (m/s)\n0,10\n1,20"),
        ("reports", "id,queue_bits,coherence\n1,80,5", "ID,Queue (bytes),Coherence\n1,10,5"),
    ],
)
def test_units_in_headers_and_grouped_thousands(read, kind, plain, with_units):
    assert read(kind, with_units) == read(kind, plain)


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("capture", "Time\tLength\n0\t1,324\n2\t3", "line 2: Length is '1,324'; is that a decimal"),
        ("reports", "id;queue_bytes\n1;4,000", "line 2: queue_bytes is '4,000'; is that a decimal"),
        ("capture", "Time,Length\n0,5\n1,5,3", "line 3: 3 values stand under 2 headers"),
        ("capture", "Time,Length\n0,5\n1,lots", "line 3: Length is 'lots'; it must be a number"),
        ("capture", "Time,Length\n0,5\n1,-5", "line 3: Length is '-5'; it must be 0 or more"),
        ("capture", 'Time,Length,Info\n0,5,"open\n1,5,x\n2,5,x', "line 2: a quote is left open"),
        ("capture", "Time,Length,length\n0,5,5", "line 1: columns 2 and 3 both give"),
        ("capture", "Time,Length (furlongs)\n0,5", "line 1: the unit of"),
        ("capture", "Time;Length\n0.5;1\n0,25;1", "line 3: Time is '0,25'"),
        ("capture", "Time,Length\n1.69E+12,5\n1.69E+12,5", "every row has the same time"),
        ("drive", "Time,Speed\n01/02/2020 10:00,3\n05/04/2020 10:00,3", "day or the month first"),
        ("drive", "Time,Speed\n2020-01-01 10:00,3\nsoon,3", "line 3: Time is 'soon'"),
        ("drive", "Time,SNR\n0,3", "line 1: there is no column named 'speed'"),
        ("reports", "id,queue_bits,mobility\n1,5,brisk", "line 2: mobility is 'brisk'"),
        ("reports", "id,queue_bits\n1.5,5", "line 2: id is '1.5'"),
        ("reports", '{"cell": {"antenas": 1}}', "antenas"),
        ("reports", b"PK\x03\x04", "save it as CSV"),
        ("reports", "", "it is empty"),
    ],
)
def test_what_cannot_be_told_is_refused_with_the_file_line_and_cause(read, kind, content, message):
    with pytest.raises(SimError, match=r"f\.csv") as refusal:
        read(kind, content)
    assert message in str(refusal.value)


def test_skipped_rows_are_counted_aloud(tmp_path):
    (tmp_path / "f.csv").write_text("Time,Length\n0,5\n1,N/A\n-,5\nTime,Length\n3,5\n")
    notes = " ".join(read_traffic(tmp_path / "f.csv", None, {})[1])
    assert "skipped 2 rows with no Time or Length, from line 3" in notes
    assert "skipped 1 row of comments or repeated headers, from line 5" in notes


@pytest.mark.parametrize("way", ["utf-8-sig", "utf-16", "cp1252", "crlf"])
def test_a_scenario_may_be_saved_on_windows(tmp_path, way):
    (tmp_path / "paper.toml").write_bytes(SAVED_AS[way]("# é\n" + BUNDLED["paper"].read_text()))
    scenario, notes = read_scenario(str(tmp_path / "paper.toml"), {})
    assert scenario == read_scenario("paper", {})[0]
    assert ["Windows-1252" in note for note in notes] == [True] * way.startswith("cp")


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize("save", [np.save, np.savez, lambda file, data: pickle.dump(data, file)])
def test_no_file_is_unpickled(tmp_path, save):
    with (tmp_path / "h.npy").open("wb") as file:
        save(file, np.array([[Bomb()] * 2] * 3))
    with pytest.raises(SimError, match=r"h\.npy"):
        read_channel_rows(tmp_path / "h.npy", Wishes())


def test_a_matrix_file_that_crashes_its_library_gets_a_message():
    with pytest.raises(SimError, match=r"damaged\.mat: it (is damaged|cannot be read)"):
        read_channel_rows(ROOT / "tests/data/damaged.mat", Wishes())


def test_a_path_that_a_code_page_garbled_is_refused_with_that_cause(tmp_path):
    text = BUNDLED["paper"].read_text() + '[traces]\ntraffic = "łódź.csv"\n'
    (tmp_path / "s.toml").write_bytes(text.encode("cp1250"))
    with pytest.raises(SimError, match=r"No such file.*read as Windows-1252"):
        read_inputs(str(tmp_path / "s.toml"), {})
