import importlib.util
import sys

import numpy as np
import pytest
from scipy.special import j0

from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.channels.precoding import received_sinr, zero_forcing_beams
from tests.sim.frame_cell.cells import emulate
from tests.support import lacking, rayleigh, run, sim_json

pytestmark = pytest.mark.slow

SATURATED = {"channel.phy": "sionna", "traffic.kind": "full-buffer", "uses": 1300}


@pytest.fixture(autouse=True)
def needs_sionna():
    if importlib.util.find_spec("sionna") is None:
        lacking("Sionna")


@pytest.mark.parametrize("equal_power", [False, True])
def test_sionnas_sinr_on_stale_estimates_agrees_with_our_own(equal_power):
    from dca_sim.frame_cell.sionna_link import sionna_sinr

    random, snr = np.random.default_rng(0), np.array([3.0, 30, 300])
    estimates, drift = rayleigh(random, 2 * 5 * 3, 8).astype(complex).reshape(2, 5, 3, 8)
    rows = estimates + 0.2 * drift
    ours = received_sinr(rows, zero_forcing_beams(estimates, snr, equal_power), snr)
    assert sionna_sinr(rows, estimates, snr, equal_power) == pytest.approx(ours, rel=1e-4)


@pytest.mark.parametrize("environment", ["umi", "uma"])
def test_a_users_channel_ages_at_its_speed(environment):
    from dca_sim.world.channels.sionna_fading import SionnaFading

    settings = {"channel.environment": environment, "uses": 1000}
    settings["users"] = [{"count": 6, "speed_kmh": 3}, {"count": 6, "speed_kmh": 120}]
    fading = SionnaFading(read_inputs("mixed", settings))
    fading.start_frame(np.repeat([1297, 32], 6))
    rows = fading.rows(np.arange(12), np.arange(0, 990, 32.0)[:, None] * np.ones(12))
    likeness = np.mean(rows[1:] * rows[:-1].conj(), (0, 2)).real / np.mean(abs(rows) ** 2, (0, 2))
    assert likeness[:6] == pytest.approx(1, abs=0.03)
    assert likeness[6:].mean() == pytest.approx(j0(2 * np.pi / 8), abs=0.13)


def test_choosing_well_pays_on_sionnas_radio(server):
    rates = {
        policy: emulate(server, SATURATED | {"policy.name": policy}, "mixed").sum_rate
        for policy in ("adaptive", "no-dca", "tdma")
    }
    assert rates["adaptive"] > 2 * max(rates["no-dca"], rates["tdma"]) > 0
    shannon = SATURATED | {"policy.name": "tdma", "channel.phy": "shannon"}
    assert rates["tdma"] < emulate(server, shannon, "mixed").sum_rate  # real codes lose something


def test_run_and_compare_take_the_flag_and_a_seed_fixes_the_run(server):
    flags = ("mixed", "--phy", "sionna", "--uses", 400, "--server", server.address)
    ran = sim_json("run", *flags)
    assert 0.7 * ran["offered_bits"] < ran["delivered_bits"] <= ran["offered_bits"]
    only = ("--policy", "adaptive", "--measure", "delay", "--load", 0.4, "--seeds", 1)
    (row,) = sim_json("compare", *flags, *only)["results"]
    assert row["figures"]["mean_delay"]["mean"] == ran["mean_delay"]


@pytest.mark.parametrize("module", ["frame_cell.sionna_link", "world.channels.sionna_fading"])
def test_sionnas_objects_are_made_on_the_cpu_whichever_module_comes_first(module):
    """A machine with a GPU starts with another device, which is feigned here."""
    code = (
        "import sionna.phy; sionna.phy.config._device = 'cuda:0';"
        f"import dca_sim.{module}; print(sionna.phy.config.device)"
    )
    assert run(sys.executable, "-c", code) == "cpu\n"
