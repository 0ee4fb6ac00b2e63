"""A reader is right, or it warns. Each file here is of a kind that can pass for another."""

import itertools

import dpkt
import numpy as np
import pytest

from dca_sim.client._errors import SimError
from dca_sim.traces.mobility import read_drive_tests
from dca_sim.traces.tables import text
from dca_sim.traces.tables.text import apart
from dca_sim.traces.traffic import read_traffic
from tests.sim.traces.files import DEGREES_PER_M, capture, frames, gpx
from tests.sim.traces.test_channels import as_npy, as_npz, read
from tests.support import rayleigh, sim, sim_json


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f"


def fading(*shape, seed=0):
    return rayleigh(np.random.default_rng(seed), np.prod(shape), 1).reshape(shape)


def lossy(values, axes, seed=0):
    sizes = [size if axis in axes else 1 for axis, size in enumerate(values.shape)]
    return values * 10 ** np.random.default_rng(seed).uniform(-2, 0, sizes)


def smooth(values, steps):
    """Add a last axis whose neighbours are alike."""
    return values[..., None] * np.exp(0.1j * np.arange(steps))


@pytest.mark.parametrize(
    ("arrays", "rival"),
    [
        ({"freq_response": fading(40, 8), "precoder": fading(40, 4)}, None),
        ({"freq_response": fading(40, 8)}, None),
        ({"time": fading(40, 8), "grid": np.ones((99, 9))}, None),
        ({"H": fading(20, 8), "rx_signal": fading(60, 4)}, "rx_signal"),
        ({"first": fading(40, 8), "second": fading(20, 4)}, "second"),
    ],
)
def test_content_chooses_the_array_and_a_rival_is_named(path, arrays, rival):
    as_npz(path, **arrays)
    found, doubts = read(path, antenna_axis=1)
    assert found.shape[1] == 8
    assert f"{rival!r} may be. Choose with --channel-variable" in doubts if rival else not doubts


@pytest.mark.parametrize(
    ("values", "antennas", "doubt"),
    [
        (smooth(smooth(fading(6, 2, 4), 2), 6), 4, "--antenna-axis"),
        (smooth(fading(260), 8), 8, "axis 1 is taken for antennas, but it looks like subcarriers"),
        (fading(12, 16, 2), 16, "(12, 16, 2), axis 1 is taken for antennas, but axis 0 may be"),
        (lossy(fading(4, 4, 30), (1, 2)), 4, "axis 0 is taken"),
        (smooth(lossy(fading(6, 2, 1, 4, 5), (4,)), 2), 4, "summed, but may be steps in time"),
    ],
)
def test_the_likeliest_axis_is_taken_and_its_rival_named(path, values, antennas, doubt):
    as_npy(path, values)
    found, doubts = read(path)
    assert (found.shape[1], doubt in doubts) == (antennas, True)


def test_time_steps_that_are_unlike_are_not_summed(path):
    as_npy(path, values := smooth(fading(6, 2, 1, 4, 6), 2))
    assert read(path)[0] == pytest.approx(values[:, 0, 0, :, 0, 0])


def test_delays_of_another_length_prove_no_layout(path):
    as_npz(path, h_freq=(values := smooth(fading(8, 2, 1, 16, 8), 12)), tau=np.ones((8, 1, 23)))
    found, doubts = read(path, antenna_axis=3)
    assert (found, "may be paths" in doubts) == (pytest.approx(values[:, 0, 0, :, 0, 0]), True)


def test_the_antennas_flag_wins_over_a_layout(path):
    as_npy(path, smooth(fading(6, 2, 4, 2), 6))
    assert [read(path, antenna_axis=axis)[0].shape[1] for axis in (None, 2)] == [16, 4]


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_no_order_or_size_of_axes_is_misread_in_silence(path, count):
    """The axes are users, antennas, and some of UE antennas, subcarriers, symbols and draws."""
    random, silent = np.random.default_rng(count), 0
    for seed in range(150):
        antennas = random.choice([2, 4, 6, 8, 16, 32, 64])
        values = fading(random.choice([3, 4, 8, 10, 16, 50, 300]), antennas, seed=seed)
        for kind in random.choice(["own", "alike", "alike too", "draws"], count - 2, False):
            size = random.choice([1, 2, 4] if kind == "own" else [2, 3, 8, 12])
            is_alike = kind.startswith("alike")
            values = smooth(values, size) * (1 if is_alike else fading(*values.shape, size))
            if not is_alike:  # the product of two fadings would spread like a path loss
                values = values / abs(values) * abs(smooth(fading(*values.shape[:-1]), size))
        values = lossy(
            values,
            [(), (0,), (1,) * int(antennas % 4 == 0)][random.choice(3, p=[0.4, 0.5, 0.1])],
            seed,
        )
        order = random.permutation(count)
        as_npy(path, values.transpose(order))
        found, doubts = read(path)
        silent += not doubts
        assert doubts or found.shape[1] == antennas, (seed, values.shape, order)
        assert read(path, antenna_axis=[*order].index(1))[0].shape[1] == antennas
    assert silent or count == 5


def drives(path, content, unit=None):
    path.write_text(content)
    found, notes = read_drive_tests(path, unit, {})
    return found, *map(" ".join, apart(notes))


@pytest.mark.parametrize("name", ["Node", "id", "track", "device_id"])
@pytest.mark.parametrize("stay", [3, 20])
def test_a_column_is_no_users_id_if_its_rows_take_turns(path, name, stay):
    rows = (f"{n},90,{501 + n // stay % 2}\n" for n in range(50))
    (found,), _, doubts = drives(path, f"time,speed_kmh,{name}\n{''.join(rows)}")
    assert (found.duration_s, doubts) == (50, "")


def test_users_with_their_own_paces_are_told_apart(path):
    times = np.random.default_rng(0).exponential(1, (3, 60)).cumsum(1)
    rows = (f"{time:.3f},{9 * n},{n}\n" for (n, _), time in np.ndenumerate(times))
    assert len(drives(path, f"time,speed_kmh,node\n{''.join(rows)}")[0]) == 3


def test_vehicles_that_overlap_briefly_are_two(path):
    rows = (f"{start + n},9,{start}\n" for start in (0, 290) for n in range(300))
    found, _, doubts = drives(path, f"time,speed_kmh,vehicle_id\n{''.join(rows)}")
    assert (len(found), doubts) == (2, "")


def test_a_phone_that_hops_between_cells_is_one_drive_and_a_flag_settles_it(path):
    cells = np.random.default_rng(0).integers(3, size=200)
    rows = (f"{n},9,{cell}\n" for n, cell in enumerate(cells))
    found, _, doubts = drives(path, f"time,speed_kmh,node\n{''.join(rows)}")
    assert (len(found), "user=none" in doubts) == (1, True)
    assert not apart(read_drive_tests(path, None, {"user": "none"})[1])[1]


@pytest.mark.parametrize(("copies", "step_s"), [(2, 1), (3, 10), (12, 1)])
def test_repeated_fixes_neither_shorten_a_drive_nor_go_unsaid(path, copies, step_s):
    rows = (
        f"{step_s * n + copy / 500},{n},25,20,{10 + 25 * step_s * n * DEGREES_PER_M}\n"
        for n, copy in itertools.product(range(20), range(copies))
    )
    (found,), notes, doubts = drives(path, f"time,elapsed,speed,lon,lat\n{''.join(rows)}")
    assert (round(found.duration_s), found.speed_kmh[0], doubts) == (20 * step_s, 90, "")
    assert f"{20 * (copies - 1)} row(s) repeat a fix" in notes


def test_a_pause_is_said_and_the_speeds_flag_wins(path):
    (found,), notes, _ = drives(path, "time,speed_kmh\n0,5\n1,5\n2,5\n99,5\n100,5", "m/s")
    assert (found.duration_s, found.speed_kmh[0], "1 pause(s)" in notes) == (5, 18, True)


def test_a_known_loggers_header_settles_its_units(path):
    rows = "".join(f"{n},30,A,7\n" for n in range(9))
    assert drives(path, f"Timestamp,Speed,Operatorname,CellID\n{rows}")[2] == ""
    rows = "".join(f"{5 * n};3400;4000;1\n" for n in range(20))
    path.write_text(f"time;earfcn;dl_brate;Is Attached\n{rows}")
    (trace,), notes = read_traffic(path, None, {})
    assert (trace.bits.sum(), apart(notes)[1]) == (pytest.approx(400), [])
    assert read_traffic(path, None, {"time": "time:s"})[0][0].duration_s == 100


def nmea(form):
    """Due north at 90 km/h, over midnight."""
    for n in range(12):
        time = f"2359{54 + n}" if n < 6 else f"0000{n - 6:02}"
        body = form.format(f"{time}.00", f"10{25 * n * DEGREES_PER_M * 60:08.5f},N,02000.0,E")
        yield f"${body}*{np.bitwise_xor.reduce([*body.encode()]):02X}\r\n"


@pytest.mark.parametrize(
    "form", ["GNRMC,{},A,{},48.60,0,010130,,,A", "GPGGA,{},{},1,8,1,9,M,0,M,,"]
)
def test_an_nmea_log(path, form):
    sentences = [*nmea(form)]
    damaged = sentences[3].replace("N,0", "N,1")
    (found,), notes, doubts = drives(path, "".join(["0,E*1F\n", damaged, *sentences]))
    assert (found.duration_s, found.speed_kmh, doubts) == (12, pytest.approx(90, rel=0.01), "")
    assert "skipped 1 sentence" in notes


@pytest.mark.parametrize("is_marked", [True, False])
def test_gtp_u_is_read_by_its_marks_or_else_by_the_packets_inside(path, is_marked):
    def tunnelled():
        for time_s, frame in frames():
            is_down = frame.data.data.sport == 443
            head = [0x34, 255, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0 if is_down else 16, 5, 0]
            head = bytes(head if is_marked else [0x30, *head[1:8]])
            inside = bytes(20 if is_marked else frame.data).ljust(len(frame.data), b"\0")
            udp = dpkt.udp.UDP(sport=61000 if is_down else 2152, dport=2152, data=head + inside)
            ends = bytes([192, 0, 2, 1 + is_down]), bytes([192, 0, 2, 2 - is_down])
            frame.data = dpkt.ip.IP(src=ends[0], dst=ends[1], p=17, data=udp)
            yield time_s, frame

    path.write_bytes(capture(packets=tunnelled()))
    (trace,), notes = read_traffic(path, None, {})
    assert (len(trace.bits), apart(notes)[1]) == (12, [])
    assert len(read_traffic(path, "192.0.2.1", {})[0][0].bits) == 6


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("".join(nmea("GPRMC,{},A,{},1,0,010130,,,A")).encode(), "NMEA log, which only --mobility"),
        (gpx().encode(), "XML"),
        (b'[{"time": 1, "length": 2}]', "JSON"),
        (b"\x93NUMPY\1\0", "only --channels"),
        (b"\x89HDF\r\n", "only --channels"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x80\x04\x95", "pickle"),
    ],
    ids=range(7),
)
def test_a_refusal_names_what_the_file_is(path, content, kind):
    path.write_bytes(content)
    with pytest.raises(SimError, match=kind) as caught:
        read_traffic(path, None, {})
    assert "--column" not in str(caught.value)


def test_an_encoding_is_worked_out_once(path):
    before = text._narrow_encoding.cache_info().misses
    drives(path, "time,speed_kmh\n0,5\n1,5")
    assert text._narrow_encoding.cache_info().misses == before + 1


def test_inspect_shows_a_doubt_and_the_flag_that_settles_it(path):
    as_npy(path, fading(12, 16, 2))
    shown = sim("inspect", path).stdout
    assert "As --channels: positions 24, antennas 16" in shown
    assert "In doubt: of (12, 16, 2), axis 1" in shown
    settled = sim_json("inspect", path, "--antenna-axis", 2)
    assert (settled["readings"][0]["holds"]["antennas"], settled["warnings"]) == (2, [])


def test_inspect_finds_each_use_of_a_table_or_says_why_it_has_none(path):
    path.write_text("time,speed_kmh,dl_bitrate\n0,5,7\n1,5,7\n")
    flags = [each["flag"] for each in sim_json("inspect", path)["readings"]]
    assert flags == ["--traffic", "--mobility"]
    path.write_text("t,v,a,b\n" + "0.5,5.5,1.5,2.5\n" * 9)
    assert "as mobility: line 1: there is no column" in sim("inspect", path, status=1).stderr
