import numpy as np
import pytest

from dca_scheduler import Cell, Policy, Users, schedule
from tests.scheduler.frames.reference import (
    allowed_lengths,
    best_drained_objective,
    drained_objective,
    random_case,
)


@pytest.mark.parametrize("mid_frame_pilots", [False, True])
@pytest.mark.parametrize("queue_scale", [0.03, 0.3, 30])
def test_adaptive_is_near_exhaustive_search_and_never_under_max_weight(
    mid_frame_pilots, queue_scale
):
    shares = []
    for seed in range(150):
        case = random_case(seed, False, 7, mid_frame_pilots=mid_frame_pilots)
        case.users.queue_bits *= queue_scale
        decision, plain = (schedule(case.cell, case.users, name) for name in (None, "max-weight"))
        assert decision.frame_length in allowed_lengths(case, list(decision.user_ids))
        objective = drained_objective(case, decision.user_ids, decision.frame_length)
        assert objective >= drained_objective(case, plain.user_ids, plain.frame_length) * (1 - 1e-9)
        shares.append(objective / best_drained_objective(case))
        assert not decision.optimal or shares[-1] == pytest.approx(1)
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize(
    ("settings", "length"),
    [
        ({}, 23),
        ({"min_frame_length": 40}, 40),
        ({"min_frame_length": 400}, 100),
        ({"frame_length_step": 12}, 24),
    ],
)
def test_a_frame_ends_when_its_queues_drain(settings, length):
    users = Users([1, 2, 3], [80] * 3, coherence=[100] * 3)
    cell = Cell(16, max_rate=4, single_user_frame_length=400, **settings)
    assert schedule(cell, users).frame_length == length


def test_with_mid_frame_pilots_slow_users_stop_paying_for_fast_ones():
    users = Users([1, 2, 3, 4], [1e6] * 4, coherence=[100, 100, 100, 10])
    decision = schedule(Cell(64, mid_frame_pilots=True), users)
    assert (decision.frame_length, decision.pilot_uses) == (100, 13)
    assert decision.pilot_period == (100, 100, 100, 10)
    assert schedule(Cell(64), users).user_ids == (1, 2, 3)


def test_a_held_set_is_fitted_afresh():
    cell, policy = Cell(16, max_rate=4), Policy("adaptive", hold_frames=2)
    first = schedule(cell, Users([1, 2], [1e6, 1e6], coherence=[100, 100]), policy)
    second = schedule(cell, Users([1, 2], [0, 40], coherence=[100, 100]), policy, previous=first)
    assert (first.frame_length, second.held, second.frame_length) == (100, True, 12)
