import numpy as np
import pytest

from dca_sim.client._errors import SimError
from dca_sim.traces.mobility import read_drive_tests
from dca_sim.traces.tables.text import apart
from tests.sim.traces.files import DEGREES_PER_M, FCD, NS2, gpx


@pytest.fixture
def read(tmp_path):
    def drives(content, unit=None, **chosen):
        (tmp_path / "f").write_text(content)
        found, notes = read_drive_tests(tmp_path / "f", unit, chosen)
        return found, *map(" ".join, apart(notes))

    return drives


def drive(header, row, fix_every=1):
    """Due north at 90 km/h. A row may hold {time}, {lat} and {y}."""
    metres = (25 * (n - n % fix_every) for n in range(60))
    rows = (row.format(time=n, y=y, lat=45 + y * DEGREES_PER_M) for n, y in enumerate(metres))
    return "\n".join([header, *rows])


AT_90_KMH = {
    "m/s": drive("time,lat,lon,speed", "{time},{lat},10,25"),
    "mph": drive("time,x,y,speed", "{time},0,{y},55.92"),
    "km/h, with a fix every ten rows": drive("time,lat,lon,speed", "{time},{lat},10,90", 10),
    "coordinates alone": drive("Time,Latitude (deg),Longitude (deg)", "{time},{lat},10"),
    "the same, every ten rows": drive("time,lat,lon", "{time},{lat},10", 10),
    "the same, with no fix at times": drive("time,lat,lon", "{time},{lat},10\n{time}.5,0,0"),
    "no speed ever known": drive("time,lat,lon,speed", "{time},{lat},10,-1"),
    "a speed that stays at 0": drive("time,lat,lon,speed", "{time},{lat},10,0"),
    "ns-2, by places alone": drive("", '$ns_ at {time} "$node(0) set Y_ {y}"'),
    "spaces": drive("# time speed (km/h) snr", "2024-03-05 09:00:{time:02} 90 15"),
    "aligned": drive("A time and speed log\ntime   GPS speed [m/s]\n----   ---", "{time}   25"),
    "GPX": gpx(),
    "GPX with speeds": gpx("<speed>25</speed>"),
    "GPX with km/h": gpx("<extensions><speed>90</speed></extensions>"),
}


@pytest.mark.parametrize("kind", AT_90_KMH)
def test_the_speed_is_found_without_a_doubt(read, kind):
    (found,), _, doubts = read(AT_90_KMH[kind])
    assert (found.speed_kmh, doubts) == (pytest.approx(90, rel=1e-3), "")


@pytest.mark.parametrize(
    ("content", "speed_kmh", "doubt"),
    [
        (drive("time,speed", "{time},25"), 25, "--speed-unit"),
        (drive("time,speed_kmh", "{time}000,9"), 9, "If that is ms"),
        (drive("time,speed_kmh,who", "{time},9,a\n{time},3,b"), 9, "--column user="),
        (drive("time,x,y,speed", "{time},0,{y},7"), 7, "fit no unit"),
        (drive("time,x,y,speed (km/h)", "{time},0,{y},25"), 25, "show speeds in m/s"),
    ],
)
def test_a_unit_that_could_be_wrong_is_warned_of(read, content, speed_kmh, doubt):
    (found,), _, doubts = read(content)
    assert (found.speed_kmh[0], doubt in doubts) == (speed_kmh, True)


def test_sentinels_are_missing_values_and_are_counted(read):
    (found,), notes, _ = read(
        "time,speed_kmh,snr\n0,-1,3\n1,9,2147483647\n2,999,3\n3,9,15\n4,9,-99"
    )
    assert (found.speed_kmh.tolist(), found.snr_db.tolist()) == ([9] * 3, [15] * 3)
    assert "skipped 2 rows" in notes
    assert "2 missing" in notes


@pytest.mark.parametrize("content", [FCD, "time,id,speed_ms\n0,a,25\n0,b,10\n1,a,25\n1,b,10"])
def test_each_vehicle_is_a_trace(read, content):
    assert [each.speed_kmh.tolist() for each in read(content)[0]] == [[90, 90], [36, 36]]


def test_an_ns2_node_stands_once_it_has_arrived(read):
    first, second = read(NS2)[0]
    assert np.transpose([first.times_s, first.speed_kmh]).tolist() == [[0, 90], [2, 0], [88, 36]]
    assert (first.duration_s, second.speed_kmh.tolist()) == (92, [36])


def test_a_flag_names_a_column_whose_header_may_give_the_unit(read):
    content = drive("t_log,v_car_ms,quality_db", "{time},25,15")
    with pytest.raises(SimError, match=r"'t_log', 'v_car_ms', 'quality_db'.*--column speed=HEADER"):
        read(content)
    (found,), _, doubts = read(content, time="t_log", speed="v_car_ms", snr="quality_db")
    assert (found.speed_kmh[0], found.snr_db[0], doubts) == (90, 15, "")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "45">]><gpx>&a;</gpx>', "entities, which are never expanded"),
        ("<gpx>" + "<a>" * 99, "nested over 64 deep"),
        ("<gpx><!--" + "-x" * 2**24, "a tag or a comment has over"),
        (gpx()[:-30], "its XML is damaged"),
        ('<gpx><trk><trkpt lat="1" lon="2"/></trk></gpx>', "no point with a time"),
        ('<?xml version="1.0"?><kml/>', "not GPX or SUMO"),
        ('$ns_ at 1 "$node_(0) setdest $x 1 1"', "line 1: .* lacks a number"),
        ("time,speed\n" + "1" * 2**25, "a line has over"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(SimError, match=cause):
        read(content)
