"""An example policy: the neediest user, and whoever can join it without shortening the frame."""

import numpy as np

from dca_scheduler import FrameView, PolicyPlugin


def select(view: FrameView) -> list[int]:
    by_need = [n for n in np.argsort(-view.weight).tolist() if view.queue_bits[n] > 0]
    chosen = by_need[:1]
    length = view.coherence[chosen[0]]
    for user in by_need[1:]:
        pilots_are_cheap = 2 * view.cell.pilot_length * (len(chosen) + 1) <= length
        if view.coherence[user] >= length and pilots_are_cheap and view.can_send([*chosen, user]):
            chosen.append(user)
    return chosen


POLICY = PolicyPlugin(select, "The neediest user, with slower ones beside it")
