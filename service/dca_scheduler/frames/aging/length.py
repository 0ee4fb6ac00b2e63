"""The length and the pilots that get the most from a given set.

A frame shorter than the coherence can pay, since its estimates stay fresher.
"""

from dca_scheduler.frames.aging.candidates import Candidates
from dca_scheduler.frames.aging.pilots import train, usual_pilots
from dca_scheduler.kernels.jit import inner_loop
from dca_scheduler.radio.greedy import BETTER, NOBODY, Terms, worth
from dca_scheduler.radio.span import Span
from dca_scheduler.request.settings import Radio

_COARSE_STEP = 1.6
_FINE_STEPS = (1.26, 1.12, 1.05, 1.02)


@inner_loop
def _terms(radio: Radio, candidates: Candidates, length: int, eligible: int) -> Terms:
    most, crowding = min(radio.max_users, candidates.pool.count), candidates.crowding
    return Terms(
        radio.antennas,
        radio.equal_power,
        radio.max_rate,
        float(length),
        most,
        eligible,
        crowding,
    )


@inner_loop
def terms_at(radio: Radio, candidates: Candidates, length: int) -> Terms:
    eligible = candidates.pool.count
    while (
        not radio.mid_frame_pilots and eligible and candidates.frame_limits[eligible - 1] < length
    ):
        eligible -= 1
    return _terms(radio, candidates, length, eligible)


@inner_loop
def longest_for(radio: Radio, candidates: Candidates, span: Span, size: int) -> int:
    """Return the slowest member's limit with mid-frame pilots, and the fastest one's without."""
    slowest = fastest = span.members[0]
    for m in range(size):
        slowest, fastest = min(slowest, span.members[m]), max(fastest, span.members[m])
    return int(candidates.frame_limits[slowest if radio.mid_frame_pilots else fastest])


@inner_loop
def objective_at(radio: Radio, candidates: Candidates, span: Span, size: int, length: int) -> float:
    for m in range(size):
        j = span.members[m]
        train(radio, candidates, j, length, usual_pilots(candidates, j, length))
    return worth(_terms(radio, candidates, length, 0), candidates.pool, span, size, NOBODY) / length


@inner_loop
def _better(
    radio: Radio,
    candidates: Candidates,
    span: Span,
    size: int,
    near: float,
    best: tuple[int, float],
) -> tuple[int, float]:
    longest = longest_for(radio, candidates, span, size)
    length = min(max(int(near) // radio.step * radio.step, radio.min_length), longest)
    objective = objective_at(radio, candidates, span, size, length)
    return (length, objective) if objective >= 0 and objective > best[1] * BETTER else best


@inner_loop
def fit_length(radio: Radio, candidates: Candidates, span: Span, size: int) -> tuple[int, float]:
    """Return the length and its objective. A length of 0 says that the set cannot be sent."""
    best, length = (0, -1.0), float(longest_for(radio, candidates, span, size))
    while length > radio.pilot_length * size:
        best = _better(radio, candidates, span, size, length, best)
        length /= _COARSE_STEP
    if best[0] == 0:
        return best
    for step in _FINE_STEPS:
        centre = best[0]
        best = _better(radio, candidates, span, size, centre * step + radio.step, best)
        best = _better(radio, candidates, span, size, centre / step, best)
    # With mid-frame pilots, the objective peaks just before a fast user must be trained again.
    centre, last_coherence = best[0], 0.0
    for m in range(size if radio.mid_frame_pilots else 0):
        coherence = candidates.coherence[span.members[m]]
        if coherence < centre < 8 * coherence and coherence != last_coherence:
            best = _better(radio, candidates, span, size, centre // coherence * coherence, best)
            last_coherence = coherence
    return best


@inner_loop
def fit_pilots(radio: Radio, candidates: Candidates, span: Span, size: int, length: int) -> None:
    """Try each member with a pilot more or less, and leave the best and its SINRs in the pool."""
    pool, terms = candidates.pool, terms_at(radio, candidates, length)
    reached = objective_at(radio, candidates, span, size, length) * length
    for m in range(size if radio.mid_frame_pilots else 0):
        j = span.members[m]
        best = usual = pool.pilot_uses[j] / radio.pilot_length
        for pilots in (usual - 1, usual + 1):
            if best == usual and length <= pilots * candidates.coherence[j]:
                train(radio, candidates, j, length, pilots)
                tried = worth(terms, pool, span, size, NOBODY)
                if tried > reached * BETTER:
                    best, reached = pilots, tried
        train(radio, candidates, j, length, best)
    worth(terms, pool, span, size, NOBODY)
