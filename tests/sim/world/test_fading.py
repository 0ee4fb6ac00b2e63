import numpy as np
import pytest
from scipy.special import j0

from dca_sim.frame_cell.pilot_layout import data_spans
from dca_sim.world.fading import CorrelatedFading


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
