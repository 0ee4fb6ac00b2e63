import importlib.util

import numpy as np
import pytest
from scipy.special import j0

from dca_sim.frame_cell.pilot_layout import data_spans
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.channels import fading_of
from dca_sim.world.channels.fading import CorrelatedFading
from tests.support import lacking


def test_correlated_fading_follows_clarkes_model_across_frames():
    users = np.arange(200)
    fading = CorrelatedFading(200, 8, np.random.default_rng(0), None)
    fading.start_frame(np.full(200, 50))
    start = fading.rows(users, np.zeros((1, 200)))
    for lag in (50, 100, 150):
        fading.end_frame(50)
        correlation = np.mean(fading.rows(users, np.zeros((1, 200))) * start.conj()).real
        assert correlation == pytest.approx(j0(2 * np.pi * lag / (8 * 50)), abs=0.06)


@pytest.mark.parametrize(
    ("length", "periods", "pilot_length", "spans"),
    [
        (10, (), 1, [(0, 10)]),
        (10, (10, 10), 2, [(4, 10)]),
        (12, (12, 4), 1, [(2, 4), (5, 8), (9, 12)]),
        (9, (9, 9, 9, 2), 1, [(7, 8)]),
    ],
)
def test_pilots_that_are_due_go_out_before_any_more_data(length, periods, pilot_length, spans):
    assert data_spans(length, periods, pilot_length) == spans


def clustered(users=40, **overrides):
    group = {"users": [{"count": users, "coherence": 10}]}
    fading = fading_of(read_inputs("street", group | overrides))
    fading.start_frame(np.full(users, 10))
    return fading, np.arange(users)


def test_clustered_fading_has_unit_power_and_is_continuous_however_far_users_go():
    fading, users = clustered()
    assert np.mean(
        abs(fading.rows(users, np.arange(0, 9e3, 30)[:, None] + 0 * users)) ** 2
    ) == pytest.approx(1, abs=0.05)
    fading.end_frame(10**9)
    ahead, just_after = fading.rows(users, np.array([[7.0], [7.01]]) + 0 * users)
    fading.end_frame(7)
    assert fading.rows(users, np.zeros((1, 40)))[0] == pytest.approx(ahead, abs=1e-4)
    assert 0 < abs(just_after - ahead).max() < 0.01


def test_clustered_fading_varies_over_frequency():
    fading, users = clustered()
    centre, near, far = fading.spectra(users, np.array([0, 15e3, 9e6]))
    assert centre == pytest.approx(fading.rows(users, np.zeros((1, 40)))[0], abs=1e-4)
    assert np.mean(abs(near - centre) ** 2) < 0.01 < 0.3 < np.mean(abs(far - centre) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("environment", ["umi", "uma"])
def test_clustered_fading_is_as_correlated_as_sionnas_between_users_and_over_time(environment):
    def likenesses(model):
        settings = {"channel.fading": model, "channel.environment": environment, "uses": 1000}
        fading, users = clustered(200, **settings)
        rows = fading.rows(users, np.arange(0, 1000, 10.0)[:, None] + 0 * users)
        rows /= np.linalg.norm(rows, axis=2, keepdims=True)
        pairs = abs(rows @ rows.conj().swapaxes(1, 2))[:, *np.triu_indices(200, 1)] ** 2
        later = [np.mean(abs(np.vecdot(rows[lag:], rows[:-lag])) ** 2) for lag in (1, 2, 4, 40)]
        return [pairs.mean(), *np.percentile(pairs, [50, 90])], later

    if importlib.util.find_spec("sionna") is None:
        lacking("Sionna")
    (our_pairs, ours_later), (pairs, later) = map(likenesses, ("clustered", "sionna"))
    assert our_pairs == pytest.approx(pairs, rel=0.2)  # independent users would give half
    assert ours_later == pytest.approx(later, abs=0.1)
