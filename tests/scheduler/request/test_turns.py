from collections import Counter

import numpy as np
import pytest

from dca_scheduler import Cell, Users, describe_policies, schedule

NAMES = [policy.name for policy in describe_policies()]


def turns(users, policy, frames, cell=None):
    served, last = Counter(), None
    rows = np.tile(2 * np.eye(4), (len(users.id) // 4, 1))
    for frame in frames:
        last = schedule(cell or Cell(4), users, policy, rows, previous=last, frame=frame)
        served.update(last.user_ids)
    return np.array([served[user] for user in range(8)])


def full_buffers(idle=0, coherence=(100,) * 8):
    queues, count = [1e5] * 8 + [0] * idle, 8 + idle
    return Users(
        range(count), queues, coherence=[*coherence, *[100] * idle], served_rate=[1] * count
    )


@pytest.mark.parametrize("idle", [0, 56])
@pytest.mark.parametrize("policy", NAMES)
def test_equal_full_buffers_are_served_equally_often(policy, idle):
    served = turns(full_buffers(idle), policy, range(192))
    assert served.min() == served.max() > 0


@pytest.mark.parametrize("stride", [2, 8, 20])
def test_a_caller_that_skips_frames_starves_nobody(stride):
    served = turns(full_buffers(), "adaptive", range(0, 400 * stride, stride))
    assert served.min() > 0.75 * served.mean()


@pytest.mark.parametrize("policy", ["adaptive", "max-weight", "qqs", "no-dca"])
def test_users_that_differ_only_in_what_does_not_matter_take_turns_too(policy):
    cell = Cell(4, max_frame_length=50) if policy in ("adaptive", "max-weight") else None
    served = turns(full_buffers(coherence=range(100, 108)), policy, range(400), cell)
    assert served.min() > 0.75 * served.mean()


def test_frame_zero_keeps_the_requests_order_and_any_frame_repeats():
    assert schedule(Cell(4), full_buffers()).user_ids == (0, 1, 2)
    first, second = (schedule(Cell(4), full_buffers(), frame=2**64 - 1) for _ in range(2))
    assert first == second
