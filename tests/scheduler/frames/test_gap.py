import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dca_scheduler import Cell, Mode, Policy, PowerSplit, Users, schedule
from dca_scheduler.frames.policies import gap
from tests.scheduler.frames.reference import Case, random_case
from tests.support import rayleigh

UNHURRIED = Policy("gap", budget_us=1_000_000)


def slow_users(count, antennas, seed=0, **cell_fields):
    random = np.random.default_rng(seed)
    users = Users(
        np.arange(count),
        random.uniform(500, 1000, count),
        coherence=np.full(count, 1000),
        snr_db=np.full(count, 15.0),
        priority=np.ones(count),
    )
    return Case(Cell(antennas, **cell_fields), users, rayleigh(random, count, antennas))


def assert_optimal(case):
    decision = schedule(case.cell, case.users, UNHURRIED, case.channel)
    members = list(decision.user_ids)
    assert decision.optimal
    assert not decision.budget_exhausted
    assert case.objective(members) == pytest.approx(case.best_objective(), rel=1e-7)
    assert decision.rate == pytest.approx(case.rates(members), rel=1e-6)


@settings(max_examples=500)
@given(st.integers(0, 2**32))
def test_gap_matches_exhaustive_search(seed):
    assert_optimal(random_case(seed, with_channel=True))


@pytest.mark.parametrize("split", PowerSplit)
def test_gap_matches_exhaustive_search_where_greedy_choices_mislead(split):
    for seed in range(25):
        assert_optimal(slow_users(11, 4, seed, power_split=split))


def test_gap_finds_a_planted_set_among_two_hundred_users():
    case = slow_users(200, 8)
    case.channel[:] = 0.3 * (case.channel[0] + 0.1 * case.channel)
    planted = list(range(10, 200, 25))
    case.channel[planted] = 4 * np.eye(8)
    decision = schedule(case.cell, case.users, UNHURRIED, case.channel)
    assert list(decision.user_ids) == planted
    assert decision.optimal


@pytest.mark.parametrize("budget", [{"budget_nodes": 300}, {"budget_us": 2000}])
def test_a_spent_budget_gives_the_best_set_so_far(budget):
    case = slow_users(100, 32)
    decision = schedule(case.cell, case.users, Policy("gap", **budget), case.channel)
    assert decision.budget_exhausted
    assert not decision.optimal
    assert decision.rate == pytest.approx(case.rates(list(decision.user_ids)))


def test_a_node_budget_repeats_and_more_nodes_never_do_worse():
    case, objectives = slow_users(60, 16), []
    for nodes in (1, 5, 50, 5000):
        policy = Policy("gap", budget_us=1_000_000, budget_nodes=nodes)
        first, second = (schedule(case.cell, case.users, policy, case.channel) for _ in range(2))
        assert first == second
        objectives.append(case.objective(first.user_ids))
    assert objectives == sorted(objectives)
    assert objectives[-1] > 1.1 * objectives[0]


@pytest.mark.parametrize("scale", [0, 1e-42, 1, 1e30])
def test_repeated_rows_are_never_multiplexed(scale):
    case = slow_users(4, 4)
    decision = schedule(case.cell, case.users, "gap", np.full((4, 4), scale))
    assert decision.mode == Mode.SINGLE_USER
    assert np.isfinite(decision.rate[0])


def test_power_over_noise_stands_for_every_snr():
    case = slow_users(6, 8)
    plain = schedule(case.cell, case.users, UNHURRIED, case.channel)
    case.users.snr_db = np.linspace(-20, 40, 6)
    rows = case.channel * 1e-10
    faded = schedule(case.cell, case.users, UNHURRIED, rows, power_over_noise_db=215)
    assert faded.user_ids == plain.user_ids
    assert faded.rate == pytest.approx(plain.rate, rel=1e-5)


def test_loading_the_kernel_takes_nothing_from_a_search(monkeypatch):
    real, case = gap._search, slow_users(14, 6)
    monkeypatch.setattr(gap, "_search", lambda *given: time.sleep(1.1) or real(*given))
    assert_optimal(case)


@pytest.mark.parametrize("budget", [{"budget_nodes": 1}, {"budget_us": 1}, {}])
def test_on_a_large_cell_gap_is_never_under_max_weight(budget):
    case = slow_users(300, 128)
    blind, genie = (
        schedule(case.cell, case.users, policy, case.channel)
        for policy in ("max-weight", Policy("gap", **budget))
    )
    assert case.objective(genie.user_ids) >= case.objective(blind.user_ids)


@pytest.mark.parametrize("policy", ["gap", "sus"])
def test_only_users_with_data_count_towards_the_limit(policy):
    case = slow_users(600, 8)
    case.channel[:3], case.users.queue_bits[3:] = 3 * np.eye(3, 8), 0
    assert schedule(case.cell, case.users, policy, case.channel).user_ids == (0, 1, 2)
