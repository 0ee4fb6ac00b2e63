import numpy as np
import pytest
from scipy.special import j0

from dca_scheduler.radio.aging import aged_sinr, kept_after, kept_over
from dca_scheduler.radio.rates import quick_log2
from tests.support import rayleigh


def test_the_quick_logarithm_is_good_to_seven_digits():
    values = np.geomspace(1, 1e30, 999)
    assert [quick_log2(value) for value in values] == pytest.approx(np.log2(values), abs=1e-7)


def test_what_is_kept_follows_j0_to_its_first_zero():
    cycles = np.linspace(0, 0.38, 50)
    assert [*map(kept_after, cycles)] == pytest.approx(j0(2 * np.pi * cycles) ** 2, abs=1e-6)
    assert kept_after(0.6) == kept_after(np.nan) == 0
    within = np.linspace(0, 1 / 8, 999)
    assert kept_over(1 / 8) == pytest.approx(np.mean(j0(2 * np.pi * within) ** 2), abs=0.01)


def test_the_sinr_is_that_of_beams_made_for_an_estimate():
    random, snr, kept = np.random.default_rng(0), 30, 0.8
    estimate = rayleigh(random, 4, 16)
    beams = np.linalg.pinv(estimate)
    gains = 1 / np.sum(abs(beams) ** 2, axis=0)
    rows = kept**0.5 * estimate[0] + (1 - kept) ** 0.5 * rayleigh(random, 20_000, 16)
    signal, *leaks = snr / 4 * np.mean(abs(rows @ (beams * gains**0.5)) ** 2, axis=0)
    assert aged_sinr(snr, gains[0], kept, 1 / 4) == pytest.approx(signal / (1 + sum(leaks)), 0.02)
