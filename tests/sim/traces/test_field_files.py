"""Invented files, one for each way in which the field's own differ, in frames and in slots."""

import numpy as np
import pytest

from dca_sim.connection.endpoint import Endpoint
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import remote_scheduler
from tests.sim.frame_cell.cells import emulate
from tests.support import ROOT

FILES = ROOT / "tests/data/field"


def users_in_frames(server, settings):
    inputs = read_inputs(
        "paper",
        settings
        | {"uses": 12, "carrier.prbs": 8, "traces.keep_sizes": False, "traces.seconds": 60},
    )
    with remote_scheduler(Endpoint(server.address), inputs.scenario) as scheduler:
        (in_slots := SlotEmulation(inputs, scheduler)).run()
    assert in_slots.result().delivered_bits > 0
    return emulate(server, settings | {"uses": 500}).users[:2]


@pytest.mark.parametrize(
    ("name", "shape", "axis"),
    [
        ("users_antennas_subcarriers.npy", (6, 8), 1),
        ("antennas_users_draws.mat", (120, 4), 0),
        ("sionna.npz", (5, 4), 4),
        ("deepmimo.npy", (6, 8), 2),
        ("quadriga.mat", (20, 8), None),
        ("dichasus.npy", (6, 8), 1),
        ("real_imag.npz", (40, 4), 1),
        ("cell_array.mat", (6, 8), None),
        ("channels.nc", (20, 4), None),
        ("channels.csv", (20, 4), 1),
        ("struct.mat", (20, 4), 1),
    ],
)
def test_a_channel_has_its_antennas_or_asks_for_their_axis(server, name, shape, axis):
    settings = {"channel.file": FILES / name}
    if axis is not None:
        assert "--antenna-axis" in read_inputs("paper", settings).warnings[0]
        settings["channel.antenna_axis"] = axis
    inputs = read_inputs("paper", settings)
    assert (inputs.channel_rows.shape, inputs.warnings) == (shape, [])
    assert all(user.rate > 0 for user in users_in_frames(server, settings))


def test_parts_apart_are_the_joined_channel():
    names = ("real_imag.npz", "real_imag_joined.npy")
    rows = (read_inputs("paper", {"channel.file": FILES / name}).channel_rows for name in names)
    np.testing.assert_array_equal(*rows)


@pytest.mark.parametrize(
    ("name", "offered_bits"),
    [
        ("two_rntis_same_times.csv", [5000, 15_000]),
        ("two_rntis_staggered.csv", [5000, 15_000]),
        ("srsran_metrics.csv", [20_000] * 2),
        ("server_first.csv", [48_000] * 2),
        ("capture.pcap", [48_000] * 2),
    ],
)
def test_traffic_offers_its_downlink(server, name, offered_bits):
    users = users_in_frames(server, {"traces.traffic": FILES / name, "traces.keep_sizes": True})
    assert [user.offered_bits for user in users] == pytest.approx(offered_bits)


@pytest.mark.parametrize(
    ("name", "second"),
    [
        *((f"{name}.csv", 43) for name in ("speed_in_ms", "speed_unknown", "snr_unknown")),
        *((name, 43) for name in ("coordinates_only.csv", "own_headers.csv", "spaces.txt")),
        ("track.gpx", 43),
        ("sumo_fcd.xml", 108),
        ("ns2.tcl", 108),
    ],
)
def test_a_drive_gives_its_coherence(server, name, second):
    columns = {"time": "t_log", "speed": "v_car_kmh"} if name.startswith("own") else {}
    users = users_in_frames(server, {"traces.mobility": FILES / name, "traces.columns": columns})
    assert [user.coherence for user in users] == [43, second]
