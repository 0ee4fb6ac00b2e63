import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dca_scheduler import Cell, PowerSplit, Users, schedule
from tests.scheduler.frames.reference import Case, random_case


@settings(max_examples=500)
@given(st.integers(0, 2**32))
def test_max_weight_matches_exhaustive_search_where_it_claims_to(seed):
    case = random_case(seed, with_channel=False)
    decision = schedule(case.cell, case.users, "max-weight")
    members = list(decision.user_ids)
    assert decision.rate == pytest.approx(case.rates(members))
    if case.cell.power_split == PowerSplit.EQUAL_POWER or np.ptp(case.users.snr_db) == 0:
        assert decision.optimal
    if decision.optimal:
        assert case.objective(members) == pytest.approx(case.best_objective())


def test_equal_sinr_with_unequal_snrs_is_within_one_percent():
    shares = []
    for seed in range(150):
        case = random_case(seed, False, 11, power_split=PowerSplit.EQUAL_SINR)
        case.users.snr_db = np.random.default_rng(seed).uniform(-10, 30, len(case.users.id))
        decision = schedule(case.cell, case.users, "max-weight")
        shares.append(case.objective(decision.user_ids) / case.best_objective())
    assert np.mean(shares) > 0.999


@pytest.mark.parametrize("seed", range(8))
def test_pruning_sizes_loses_nothing_in_a_large_cell(seed):
    random, count = np.random.default_rng(seed), 150
    users = Users(
        np.arange(count),
        random.uniform(1, 1000, count),
        coherence=random.integers(2, 500, count),
        snr_db=random.uniform(-10, 30, count),
        priority=np.ones(count),
    )
    case = Case(Cell(48, power_split=PowerSplit.EQUAL_POWER, max_rate=4 + seed), users, None)
    best = 0
    for size in range(2, 49):
        rates = np.log2(1 + 10 ** (users.snr_db / 10) * (48.5 - size) / size)
        by_value = np.argsort(-case.weights * np.minimum(rates, case.cell.max_rate))
        for length in users.coherence:
            best = max(best, case.objective(by_value[users.coherence[by_value] >= length][:size]))
    decision = schedule(case.cell, users, "max-weight")
    assert case.objective(decision.user_ids) == pytest.approx(best)


def test_pf_weighs_by_priority_over_served_rate_and_zero_comes_first():
    def served(rates, priority=(1, 1, 1)):
        columns = {"snr_db": [20, 20, -30], "priority": priority, "served_rate": rates}
        users = Users([1, 2, 3], [1e6, 1, 1], coherence=[1] * 3, **columns)
        return schedule(Cell(4), users, "pf").user_ids

    assert served([2, 1, 1]) == (2,)
    assert served([2, 1, 1], priority=[3, 1, 1]) == (1,)
    assert served([1e-9, 1e-9, 0]) == (3,)


def test_max_rate_is_blind_to_queue_lengths():
    users = Users([1, 2], [1e6, 1], coherence=[1, 1], snr_db=[10, 11])
    assert schedule(Cell(4), users, "max-rate").user_ids == (2,)
    assert schedule(Cell(4), users, "max-weight").user_ids == (1,)


def test_sus_takes_semi_orthogonal_users_whatever_pilots_cost():
    rows = np.array([[2, 0, 0, 0], [1.5, 1, 0, 0], [0.3, 0, 1, 0], [0, 0, 0, 1]])
    users = Users([1, 2, 3, 4], [9, 9, 9, 9], coherence=[100, 100, 100, 4])
    decision = schedule(Cell(4), users, "sus", rows)
    assert (decision.user_ids, decision.frame_length) == ((1, 3, 4), 4)
    users.coherence = [100, 100, 100, 3]
    assert schedule(Cell(4), users, "sus", rows).user_ids == (1, 3)
