import doctest
from dataclasses import replace

import numpy as np
import pytest

from dca_scheduler import (
    Cell,
    InvalidRequestError,
    Mobility,
    Mode,
    Policy,
    Users,
    _library,
    schedule,
)

CELL = Cell(8)


def pair(**columns):
    return Users([1, 2], [1e6, 1e6], **columns)


def trio(queues=(900, 800, 700), coherence=(100, 100, 5), ids=(1, 2, 3)):
    return Users(ids, queues, coherence=coherence)


def test_the_docstring_example_runs():
    assert doctest.testmod(_library) == (0, 6)


@pytest.mark.parametrize(
    ("columns", "length"),
    [
        ({"speed_kmh": [3, 3]}, 1297),
        ({"speed_kmh": [3, 120]}, 32),
        ({"speed_kmh": [0, 0.5]}, 3891),
        ({"mobility": [Mobility.NORMAL, Mobility.MEDIUM]}, 129),
        ({"mobility": ["normal", "High"]}, 32),
        ({"coherence": [50, 0], "speed_kmh": [120, 3]}, 50),
        ({"speed_kmh": [3, np.nan], "mobility": [Mobility.HIGH, Mobility.MEDIUM]}, 129),
    ],
)
def test_coherence_comes_from_the_first_report_that_is_known(columns, length):
    assert (
        schedule(CELL, pair(**columns), "qqs" if length > 200 else "no-dca").frame_length == length
    )


def test_carrier_bandwidth_and_state_speeds_set_the_coherence():
    cell = Cell(8, carrier_hz=5.2e9, coherence_bandwidth_hz=300e3, mobility_speeds_kmh=[6, 7, 8])
    assert schedule(cell, pair(mobility=[1, 1]), "qqs").frame_length == 1297


def test_an_idle_frame_is_rounded_to_the_step_and_then_the_maximum():
    for users in (Users([], []), trio(queues=[0, 0, 0])):
        idle = schedule(Cell(8, min_frame_length=5, frame_length_step=4), users, "t-qqs")
        assert (idle.mode, idle.frame_length, idle.hold_remaining) == (Mode.IDLE, 8, 0)
    cell = Cell(8, min_frame_length=50, frame_length_step=4, max_frame_length=10)
    assert schedule(cell, Users([], [])).frame_length == 8


def test_a_user_whose_coherence_is_under_a_step_is_served_alone():
    decision = schedule(Cell(8, frame_length_step=14), pair(coherence=[13, 13]), "no-dca")
    assert (decision.mode, decision.frame_length, decision.pilot_uses) == (Mode.SINGLE_USER, 14, 0)


def test_a_hold_counts_down_and_keeps_emptied_users():
    decision, seen = schedule(CELL, trio(), "t-qqs"), []
    for _ in range(4):
        decision = schedule(CELL, trio([0, 1, 5000]), "T_QQS", previous=decision)
        seen.append((decision.user_ids, decision.held, decision.hold_remaining))
    assert seen == [((1, 2), True, 2), ((1, 2), True, 1), ((1, 2), True, 0), ((3,), False, 3)]


@pytest.mark.parametrize(
    ("users", "change"),
    [
        (trio(ids=[1, 4, 3]), {}),
        (trio(queues=[0, 0, 5]), {}),
        (trio(coherence=[100, 2, 5]), {}),
        (trio(), {"policy": "t-dca"}),
        (trio(), {"user_ids": (1, 1)}),
        (trio(), {"user_ids": ()}),
    ],
)
def test_a_hold_ends_when_its_set_is_gone_empty_or_not_allowed(users, change):
    previous = replace(schedule(CELL, trio(), "t-qqs"), **change)
    assert not schedule(CELL, users, "t-qqs", previous=previous).held


def test_a_held_set_whose_rows_became_dependent_has_rate_zero():
    previous = schedule(CELL, trio(), "t-dca", np.eye(3, 8))
    decision = schedule(CELL, trio(), "t-dca", np.ones((3, 8)), previous=previous)
    assert (decision.held, decision.rate) == (True, (0, 0))


def test_tdma_goes_round_the_backlogged_users_by_id():
    users, decision, served = Users([30, 10, 20, 40], [1, 1, 0, 1], coherence=[9] * 4), None, []
    for _ in range(4):
        decision = schedule(CELL, users, "tdma", previous=decision, frame=4)
        served += decision.user_ids
    assert served == [30, 40, 10, 30]


def test_no_dca_adds_users_by_weight_until_the_frame_is_full_of_pilots():
    users = Users(range(6), [1, 6, 5, 4, 3, 2], coherence=[100, 100, 5, 100, 100, 100])
    decision = schedule(CELL, users, "no-dca")
    assert (decision.user_ids, decision.frame_length, decision.pilot_uses) == ((1, 2, 3, 4), 5, 4)


def test_an_empty_queue_is_never_chosen_even_with_theta_zero():
    assert schedule(CELL, trio([0, 1e-300, 0]), Policy("qqs", theta=0)).user_ids == (2,)


@pytest.mark.parametrize(
    ("users", "policy", "channel", "message"),
    [
        (pair(coherence=[2.5, 3]), "qqs", None, r"coherence\[0\] \(user 1\) is 2.5"),
        (Users([-1], [1], coherence=[5]), "qqs", None, r"users.id\[0\] is -1"),
        ({"id": [1]}, "qqs", None, "takes a dca_scheduler.Cell"),
        (pair(mobility=["normal", "brisk"]), "qqs", None, "is brisk; it must be one of"),
        (pair(coherence=[[5, 5]]), "qqs", None, "one-dimensional"),
        (pair(coherence=["a", "b"]), "qqs", None, "a column of numbers"),
        (pair(coherence=[5, 5]), "gap", np.ones((8, 2)), r"of shape \(8, 2\)"),
        (pair(coherence=[5, 5]), "gap", np.full((2, 8), 1e300), "single precision"),
    ],
)
def test_the_library_refuses_what_the_wire_could_not_carry(users, policy, channel, message):
    with pytest.raises(InvalidRequestError, match=message):
        schedule(CELL, users, policy, channel)


def test_a_carrier_in_the_wrong_unit_is_warned_of_and_still_served():
    users = Users(id=[1], queue_bits=[9], speed_kmh=[3])
    with pytest.warns(UserWarning, match="carrier_hz is 3.5, which looks like GHz"):
        assert schedule(Cell(4, carrier_hz=3.5), users).user_ids == (1,)
