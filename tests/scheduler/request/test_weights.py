import numpy as np
import pytest

from dca_scheduler import Cell, InvalidRequestError, Policy, Users, Weighting, schedule

ALONE = Cell(4, max_users=1)


@pytest.mark.parametrize("name", ["adaptive", "max-weight", "pf", "qqs", "gap", "sus", "no-dca"])
def test_weighting_says_whether_the_long_queue_or_the_starved_user_comes_first(name):
    users = Users([1, 2], [9e4, 1e4], coherence=[50, 50], served_rate=[3, 1])
    for weighting, first in ((Weighting.QUEUE, 1), ("served-rate", 2)):
        policy = Policy(name, weighting=weighting)
        assert schedule(ALONE, users, policy, np.eye(2, 4)).user_ids == (first,)


def test_served_rates_are_required_only_where_they_are_weighed():
    users = Users([1], [9], coherence=[9])
    assert schedule(ALONE, users, Policy("pf", weighting="queue")).user_ids == (1,)
    with pytest.raises(InvalidRequestError, match=r"served_rate is empty.*policy.weighting"):
        schedule(ALONE, users, Policy(weighting="served-rate"))


def test_sus_pairs_users_up_to_its_correlation_limit():
    users, rows = Users([1, 2], [9, 9], coherence=[50, 50]), [[1, 0], [0.6, 0.8]]
    sets = [
        schedule(Cell(2), users, Policy("sus", correlation_limit=x), rows) for x in (0.59, 0.61)
    ]
    assert [len(decision.user_ids) for decision in sets] == [1, 2]
    for wrong in (0, 1.01, float("nan")):
        with pytest.raises(InvalidRequestError, match=r"policy\.correlation_limit"):
            Policy(correlation_limit=wrong)
