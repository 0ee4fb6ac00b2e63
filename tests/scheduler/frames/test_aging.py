"""Frames from old estimates, against the model written plainly."""

import math
from itertools import combinations

import numpy as np
import pytest

from dca_scheduler import Cell, InvalidRequestError, Policy, Users, describe_policies, schedule
from tests.support import rayleigh

AGED = ["adaptive", "max-weight", "pf", "max-rate"]
SPLITS = ["equal-power", "equal-sinr"]
STILL = 2**32 - 1


def reports(count, **columns):
    full = {"queue_bits": 1e9, "coherence": 400, "channel_age": 0, "served_rate": 1} | columns
    return Users(np.arange(count), **{n: np.broadcast_to(v, count) for n, v in full.items()})


def model_rates(cell, gains, snr, periods, coherence, pilot_snr=math.inf):
    kept = (1 - 2 / 3 * (np.pi * np.array(periods) / (8 * coherence)) ** 2) / (1 + 1 / pilot_snr)
    costs = 1 / (snr * gains)
    shares = 1 / len(gains) if cell.power_split == 2 else costs / costs.sum()
    signal = snr * shares * (kept * gains + 1 - kept)
    return np.log2(1 + signal / (1 + snr * (1 - kept) * (1 - shares)))


def zero_forcing_gains(rows):
    return 1 / np.linalg.inv(rows @ rows.conj().T).diagonal().real


def test_describe_says_who_uses_estimates():
    assert {policy.name for policy in describe_policies() if policy.uses_estimates} == set(AGED)


@pytest.mark.parametrize("mid_frame", [False, True])
@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("policy", AGED)
def test_without_a_channel_rates_follow_the_model_for_independent_users(policy, split, mid_frame):
    cell = Cell(16, power_split=split, mid_frame_pilots=mid_frame)
    snr_db, coherence = np.linspace(10, 20, 8), np.array([400, 60] * 4)
    users = reports(8, snr_db=snr_db, coherence=coherence, channel_age=np.nan, pilot_snr_db=20)
    decision = schedule(cell, users, policy)
    ids = list(decision.user_ids)
    gains, snr = np.full(len(ids), 16 - len(ids) + 0.5), 10 ** (snr_db[ids] / 10)
    assert len(ids) > 3
    expected = model_rates(cell, gains, snr, decision.pilot_period, coherence[ids], 100)
    assert decision.rate == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("split", SPLITS)
def test_on_fresh_estimates_the_choice_is_near_an_exhaustive_search(split):
    cell, shares = Cell(6, power_split=split, max_frame_length=50), []
    for seed in range(40):
        random = np.random.default_rng(seed)
        rows = (rayleigh(random, 8, 6) + rayleigh(random, 1, 6)).astype(complex)
        weights, snr = random.uniform(0.5, 1, 8), 10 ** random.uniform(0.5, 2, 8)
        users = reports(8, coherence=STILL, priority=weights, snr_db=10 * np.log10(snr))

        def rates(ids, rows=rows, snr=snr):
            return model_rates(cell, zero_forcing_gains(rows[ids]), snr[ids], 50, STILL)

        sets = [list(ids) for size in range(2, 7) for ids in combinations(range(8), size)]
        best = max((1 - len(ids) / 50) * weights[ids] @ rates(ids) for ids in sets)
        decision = schedule(cell, users, "max-weight", rows)
        ids = list(decision.user_ids)
        assert decision.rate == pytest.approx(rates(ids), rel=1e-3)
        shares.append((1 - len(ids) / decision.frame_length) * weights[ids] @ decision.rate / best)
    assert np.mean(shares) > 0.985
    assert max(shares) < 1.001


@pytest.mark.parametrize("age", [0, 100, 1e6])
@pytest.mark.parametrize("policy", AGED)
def test_users_that_were_alike_are_kept_apart(policy, age):
    rows, users = 2 * np.eye(4)[[0, 0, 1, 1]], reports(4, channel_age=age)
    ids = schedule(Cell(4, power_split="equal-power"), users, policy, rows).user_ids
    assert sorted(user // 2 for user in ids) == [0, 1]


def test_an_older_estimate_of_a_fade_counts_for_less():
    def rate(age):
        return schedule(Cell(4), reports(1, channel_age=age), None, [[0.1, 0, 0, 0]]).rate[0]

    assert rate(0) == pytest.approx(math.log2(1 + 10**1.5 * 0.01 / 4))
    assert (
        rate(0) < rate(400) < rate(4000) < rate(math.nan) == pytest.approx(math.log2(1 + 10**1.5))
    )


def test_noisy_pilots_make_the_set_smaller():
    cell = Cell(16, power_split="equal-power", snr_db=20)
    noisy, clean = (schedule(cell, reports(16, pilot_snr_db=db)) for db in (-3, 40))
    assert len(noisy.user_ids) < len(clean.user_ids)


def test_a_strong_user_is_trained_before_its_coherence_ends():
    cell = Cell(8, snr_db=30, power_split="equal-power")
    assert schedule(cell, reports(4, coherence=1000)).frame_length < 300
    cell = Cell(8, snr_db=30, power_split="equal-power", mid_frame_pilots=True)
    decision = schedule(cell, reports(4, coherence=[5000, 5000, 5000, 100]))
    assert decision.pilot_period[3] < 50 < 100 < decision.pilot_period[0]


def test_only_adaptive_ends_a_frame_when_its_queues_drain():
    users = reports(3, queue_bits=100)
    drained, full = (schedule(Cell(8), users, name) for name in ("adaptive", "max-weight"))
    assert drained.frame_length == pytest.approx(3 + 100 / drained.rate[0], abs=1.5)
    assert full.frame_length > 2 * drained.frame_length


def test_a_held_set_is_framed_afresh_even_with_repeated_rows():
    policy, cell = Policy(hold_frames=3), Cell(4)
    first = schedule(cell, reports(3), policy, 2 * np.eye(3, 4))
    second = schedule(cell, reports(3, coherence=20), policy, np.ones((3, 4)), previous=first)
    assert (second.held, second.user_ids) == (True, (0, 1, 2))
    assert second.frame_length <= 20
    assert max(second.rate) < 0.3 * min(first.rate)
    assert not schedule(cell, reports(3, coherence=2), policy, previous=first).held


@pytest.mark.parametrize("policy", [*AGED, "gap", "sus"])
def test_the_row_of_a_user_with_no_estimate_is_ignored(policy):
    users, rows = reports(3, channel_age=[0, math.nan, 5]), 2 * np.eye(3, 4)
    decisions = []
    for junk in (0, math.nan, math.inf, rows[0]):
        rows[1] = junk
        decisions.append(schedule(Cell(4), users, policy, rows))
    assert decisions == [decisions[0]] * 4
    with pytest.raises(InvalidRequestError, match=r"channel\[0, 0\] \(user 0\)"):
        schedule(Cell(4), users, policy, rows * math.nan)


@pytest.mark.parametrize("age", [-1, math.inf])
def test_a_wrong_age_is_refused_by_field_and_user(age):
    with pytest.raises(InvalidRequestError, match=r"users.channel_age\[1\] \(user 1\) is"):
        schedule(Cell(4), reports(2, channel_age=[0, age]))


def test_path_loss_in_the_rows_stands_for_the_snrs():
    rows = np.exp(2j * np.pi * np.random.default_rng(0).random((6, 8)))
    snr_db = np.linspace(0, 25, 6)
    plain = schedule(Cell(8), reports(6, snr_db=snr_db, channel_age=300), None, rows)
    faded = rows * 10 ** ((snr_db[:, None] - 100) / 20)
    found = schedule(Cell(8), reports(6, channel_age=300), None, faded, power_over_noise_db=100)
    assert found.user_ids == plain.user_ids
    assert found.rate == pytest.approx(plain.rate, rel=1e-4)


def test_a_crowd_is_cut_down_to_its_most_promising():
    priority = np.ones(3000)
    priority[[5, 1500, 2999]] = 100
    rows = rayleigh(np.random.default_rng(0), 3000, 8)
    assert schedule(Cell(8), reports(3000, priority=priority), None, rows).user_ids == (
        5,
        1500,
        2999,
    )


def test_a_frame_is_valid_when_every_weight_underflows():
    users = reports(2, served_rate=[0, 1], priority=[1e-200, 1e200])
    decision = schedule(Cell(4), users, "pf")
    assert (decision.user_ids, decision.frame_length) == ((0,), 10)


def test_an_old_fade_is_not_taken_for_path_loss_where_the_mean_snr_is_reported():
    def rate(**columns):
        users = reports(1, channel_age=1e9, **columns)
        return schedule(Cell(1), users, None, [[0.03]], power_over_noise_db=15).rate[0]

    assert rate() < 0.1 < 4 < rate(snr_db=15)
