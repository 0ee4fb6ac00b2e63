"""Where in a frame the pilots and the data fall."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dca_sim.client._arrays import Floats, Ints


@dataclass(frozen=True)
class Layout:
    """A frame's data, cut into pieces over each of which one SINR is taken to hold."""

    uses: Floats  # [piece]
    middles: Floats  # [piece, user]: the piece's offset in the frame
    last_pilots: Ints  # [piece, user]: which of the user's pilots the precoder rests on
    pilot_offsets: Floats  # [pilot, user]


def data_spans(length: int, periods: tuple[int, ...], pilot_length: int) -> list[tuple[int, int]]:
    """Return each run of data as (start, end). All pilots that are due go out before more data."""
    due = Counter(offset for period in periods for offset in range(0, length, period))
    # Pilots due at the very end may not fit. The data still gives way to every one of them.
    data_left = length - pilot_length * due.total()
    spans, cursor = [], 0
    for offset in [*sorted(due), length]:
        if (uses := min(offset - cursor, data_left)) > 0:
            spans.append((cursor, cursor + uses))
            data_left -= uses
        cursor = max(cursor, offset) + pilot_length * due[offset]
    return spans


@lru_cache(maxsize=1024)
def layout_of(
    length: int, periods: tuple[int, ...], pilot_length: int, cut_at: int, longest_piece: int
) -> Layout:
    """Lay out the first `cut_at` uses of a frame. A single user has no periods."""
    edges = [
        piece
        for start, end in data_spans(length, periods, pilot_length)
        if start < (stop := min(end, cut_at))
        for piece in pairwise([*range(start, stop, longest_piece), stop])
    ]
    starts, ends = np.array(edges, np.int64).reshape(-1, 2).T
    user_periods = np.array(periods or (length,))
    last_pilots = starts[:, None] // user_periods
    pilots = np.arange(last_pilots.max(initial=0) + 1.0)
    middles = np.broadcast_to((starts + ends)[:, None] / 2, last_pilots.shape)
    return Layout(
        (ends - starts).astype(float), middles, last_pilots, pilots[:, None] * user_periods
    )
