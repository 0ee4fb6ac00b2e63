"""The policies as library calls."""

import math
import time
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Row, busy_cells, figure_row, in_turn, interleaved_us
from dca_scheduler import Cell, Decision, Policy, PowerSplit, Users, schedule
from dca_sim.world.randomness import complex_normal

_SNR = 10**1.5
_MIXED, _SLOW = (5, 20, 100), (100,)
_UNHURRIED = Policy("gap", budget_us=1_000_000)


class _Draw:
    """A GAP problem: the paper's precoder at 15 dB, and uniform random queues."""

    def __init__(self, seed: int, users: int, antennas: int, lengths: tuple[int, ...]) -> None:
        random = np.random.default_rng(seed)
        self.queues, self.lengths = random.uniform(0, 1e4, users), random.choice(lengths, users)
        self.rows = complex_normal(random, (users, antennas)).astype(np.complex64)
        self._cell = Cell(antennas)
        self._users = Users(np.arange(users), self.queues, coherence=self.lengths)

    def decide(self, policy: Policy) -> Decision:
        return schedule(self._cell, self._users, policy, self.rows)

    def objective(self, decision: Decision) -> float:
        share = 1 - decision.pilot_uses / decision.frame_length
        return float(share * self.queues[list(decision.user_ids)] @ decision.rate)

    def exhaustive(self, sets_by_size: list[NDArray[Any]]) -> float:
        """Score every set that can be sent, a size at a time."""
        rows = self.rows.astype(complex)
        gram = rows @ rows.conj().T
        best = np.max(self.queues * np.log2(1 + _SNR * gram.diagonal().real / rows.shape[1]))
        for sets in sets_by_size:
            shares = 1 - sets.shape[1] / self.lengths[sets].min(axis=1)
            sets, shares = sets[shares > 0], shares[shares > 0]
            traces = np.einsum("snn->s", np.linalg.inv(gram[sets[:, :, None], sets[:, None, :]]))
            scores = shares * self.queues[sets].sum(axis=1) * np.log2(1 + _SNR / traces.real)
            best = scores.max(initial=best)
        return float(best)


def gap_rows() -> Iterator[Row]:
    sets = [np.array(list(combinations(range(16), size))) for size in range(2, 17)]
    for label, lengths in (("", _MIXED), (", slow users alone", _SLOW)):
        for row in (_against_exhaustive(sets, lengths), _proven(lengths), *_on_a_budget(lengths)):
            yield Row(row.measure + label, row.result)


def _against_exhaustive(sets: list[NDArray[Any]], lengths: tuple[int, ...]) -> Row:
    draws = [_Draw(seed, 16, 16, lengths) for seed in range(12)]
    for draw in draws[:3]:
        assert math.isclose(draw.objective(draw.decide(_UNHURRIED)), draw.exhaustive(sets))
    subjects = {
        "numpy": in_turn(lambda draw: draw.exhaustive(sets), draws),
        "gap": in_turn(lambda draw: draw.decide(_UNHURRIED), draws),
    }
    numpy_us, gap_us = (float(t.mean()) for t in interleaved_us(subjects, 1, len(draws)).values())
    result = f"{numpy_us / gap_us:.0f} times ({numpy_us / 1e3:.0f} ms over {gap_us:.0f} µs)"
    return Row("gap 16×16, faster than NumPy's search", result)


def _proven(lengths: tuple[int, ...]) -> Row:
    share = np.mean([_Draw(n, 32, 16, lengths).decide(Policy("gap")).optimal for n in range(500)])
    return Row("gap 32×16, proven in 5 ms", f"{share:.1%}")


def _on_a_budget(lengths: tuple[int, ...]) -> Iterator[Row]:
    shares, times_ms, proven, hurried = [], [], 0, Policy("gap", budget_us=500)
    for seed in range(300 if lengths == _MIXED else 20):
        draw = _Draw(seed, 64, 8, lengths)
        best = draw.decide(_UNHURRIED)
        started_s = time.perf_counter()
        decision = draw.decide(hurried)
        times_ms.append(1e3 * (time.perf_counter() - started_s))
        shares.append(draw.objective(decision) / draw.objective(best))
        proven += best.optimal
    share = float(np.mean(shares))
    result = f"{share:.2%} (optimum proven in {proven} of {len(shares)})"
    yield Row("gap 64×8 on 500 µs, share of the optimum", result)
    detail = f"mean; p99 {np.percentile(times_ms, 99):.2f}"
    yield figure_row("gap 64×8 on 500 µs, ms", float(np.mean(times_ms)), detail)


def _library_call(policy: str, count: int) -> Any:
    cell, names = Cell(32, power_split=PowerSplit.EQUAL_POWER), ("coherence", "snr_db")
    cells = [
        Users(
            np.asarray(request.users.id),
            np.asarray(request.users.queue_bits),
            **{name: np.asarray(getattr(request.users, name)) for name in names},
        )
        for request in busy_cells(policy, count)
    ]
    return in_turn(lambda users: schedule(cell, users, policy), cells)


def scaling_rows() -> Iterator[Row]:
    counts = (64, 640, 4096)
    for policy in ("qqs", "adaptive"):
        subjects = {str(count): _library_call(policy, count) for count in counts}
        medians_us = np.array(
            [np.median(each) for each in interleaved_us(subjects, 5, 64).values()]
        )
        per_n_log_n = medians_us / (counts * np.log(counts))
        detail = ", ".join(f"{time_us:.0f}" for time_us in medians_us) + " µs"
        measure = f"{policy} at 64, 640, 4,096 users: worst step over N log N"
        yield figure_row(measure, max(per_n_log_n[1:] / per_n_log_n[:-1]), detail)


def sionna_rows() -> Iterator[Row]:
    measure = "adaptive, 24 users, over Sionna's PFSchedulerSUMIMO"
    try:
        import torch
        from sionna.sys import PFSchedulerSUMIMO
    except ImportError:
        yield Row(measure, "not run: it needs the sionna extra")
        return
    torch.set_num_threads(1)
    theirs, last, achievable = PFSchedulerSUMIMO(24, 12, 1), torch.rand(24), torch.rand(1, 12, 24)
    subjects = {"ours": _library_call("adaptive", 24), "theirs": lambda: theirs(last, achievable)}
    ours_us, theirs_us = map(np.median, interleaved_us(subjects, 30, 128).values())
    yield figure_row(measure, ours_us / theirs_us, f"{ours_us:.0f} over {theirs_us:.0f} µs")
