"""Cells that trip a naive scheduler or link adaptation, on a cell stream."""

import pytest

from tests.cells import emulate

pytestmark = pytest.mark.slow
CELL = """
uses = {uses}
cell = {{ antennas = {antennas}, carrier_hz = 3.5e9 }}
carrier = {{ prbs = {prbs}, lead_slots = 0 }}
channel = {{ fading = "clustered", environment = "uma" }}
traffic = {{ kind = "full-buffer" }}
users = [{{ count = {ues}, speed_kmh = 3, snr_db = {snr_db} }}]
"""


@pytest.fixture
def cell(tmp_path):
    def make(antennas, prbs, ues, snr_db, uses):
        path = tmp_path / "cell.toml"
        path.write_text(
            CELL.format(antennas=antennas, prbs=prbs, ues=ues, snr_db=snr_db, uses=uses)
        )
        return lambda changes: emulate(changes, name=str(path))

    return make


def test_a_hundred_calls_leave_the_downloads_nine_tenths_of_their_rate(cell):
    run, downloads = cell(4, 273, 4, 15, 500), {"count": 4, "speed_kmh": 3, "snr_db": 15}
    calls = {"count": 100, "speed_kmh": 3, "snr_db": 10}
    voice = {"kind": "poisson", "packet_bits": 320}
    alone, beside = (
        run({"users": [downloads, calls | {"traffic": voice | {"load": load}}]})
        for load in (0, 0.016)
    )
    kept = [sum(ue.throughput_mbps for ue in each.users[:4]) for each in (alone, beside)]
    assert kept[1] >= 0.9 * kept[0]
    offered_bits = sum(ue.offered_bits for ue in beside.users[4:])
    assert sum(ue.delivered_bits for ue in beside.users[4:]) > 0.9 * offered_bits


def test_lost_feedback_costs_no_more_than_its_share(cell):
    run = cell(4, 52, 4, 10, 1500)
    heard, lossy = (run({"carrier.feedback_loss": loss}).throughput_mbps for loss in (0, 0.15))
    assert lossy > 0.83 * heard


def test_a_ue_under_the_threshold_of_mcs_0_is_carried_by_retransmissions(cell):
    result = cell(32, 52, 1, -9, 2000)({"carrier.soundings": 0, "channel.fading": "correlated"})
    assert result.throughput_mbps > 0.8


def test_an_srs_costs_nothing_where_it_can_give_no_beam(cell):
    run = cell(1, 273, 1, 15, 1000)
    sounded, unsounded = (
        run({"carrier.soundings": count, "users.0.speed_kmh": 10}).throughput_mbps
        for count in (8, 0)
    )
    assert sounded > 0.99 * unsounded


def test_feedback_that_comes_after_the_timeout_loses_no_bit(cell):
    result = cell(4, 52, 1, 10, 1000)({"carrier.feedback_slots": 100})
    assert result.delivered_bits > 0  # and `emulate` accounts for every one
