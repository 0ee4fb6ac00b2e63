"""Cells that real life makes hard, in stateless slots."""

import pytest

from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import LibraryScheduler

CELL = """
uses = 1000
cell = { antennas = 4, carrier_hz = 3.5e9 }
carrier = { prbs = 273 }
channel = { fading = "clustered", environment = "uma" }
traffic = { kind = "full-buffer" }
[[users]]
count = 4
speed_kmh = 3
snr_db = 15
"""
CALLS = """
[[users]]
count = 100
speed_kmh = 3
snr_db = 10
traffic = { kind = "poisson", load = 0.016, packet_bits = 320 }
"""


@pytest.fixture
def mbps(tmp_path):
    def run(settings, more=""):
        (tmp_path / "s.toml").write_text(CELL + more)
        inputs = read_inputs(str(tmp_path / "s.toml"), settings)
        (emulation := SlotEmulation(inputs, LibraryScheduler(inputs.scenario))).run()
        return emulation.result().throughput_mbps

    return run


@pytest.mark.slow
def test_calls_cost_downloads_little_more_than_the_prbs_that_they_fit_in(mbps):
    assert mbps({}, CALLS) > 0.88 * mbps({})


@pytest.mark.slow
def test_lost_feedback_costs_only_its_retransmissions(mbps):
    narrow = {"carrier.prbs": 52, "users.0.snr_db": 10, "uses": 3000}
    assert mbps(narrow | {"carrier.feedback_loss": 0.15}) > 0.8 * mbps(narrow)


def test_with_one_antenna_an_srs_costs_nothing(mbps):
    lone = {"cell.antennas": 1, "users.0.count": 1, "users.0.speed_kmh": 10}
    assert mbps(lone) > 0.98 * mbps(lone | {"carrier.soundings": 0})


def test_a_ue_under_mcs_0_gets_the_whole_band_for_each_transmission(mbps):
    edge = {"carrier.prbs": 52, "carrier.soundings": 0, "channel.fading": "correlated"}
    assert mbps(edge | {"users.0.count": 1, "users.0.snr_db": -9, "cell.antennas": 32}) > 0.75
