"""The model written plainly, and searched exhaustively. It shares no code with the scheduler."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dca_scheduler import Cell, PowerSplit, Users
from tests.support import rayleigh


@dataclass
class Case:
    cell: Cell
    users: Users
    channel: np.ndarray | None

    @property
    def weights(self):
        return self.users.priority * self.users.queue_bits / self.users.queue_bits.max()

    def in_steps(self, length):
        step, most = self.cell.frame_length_step, self.cell.max_frame_length or 2**32 - 1
        return min(-(-length // step), most // step) * step

    def frame_limits(self, members):
        lengths = np.minimum(self.users.coherence[members], self.cell.max_frame_length or 2**32)
        return np.maximum(1, lengths - lengths % self.cell.frame_length_step)

    def rates(self, members):
        cell, size = self.cell, len(members)
        snr = 10 ** (self.users.snr_db[members] / 10)
        if self.channel is None:
            costs, alone = 1 / (snr * (cell.antennas - size + 0.5)), snr
        else:
            rows = self.channel[members].astype(complex)
            energies = np.sum(np.abs(rows) ** 2, axis=1)
            alone = snr * energies / cell.antennas
            if size > 1:
                if not energies.all():
                    return np.zeros(size)
                left, singular, _ = np.linalg.svd(rows / np.sqrt(energies)[:, None])
                diagonal = np.abs(left) ** 2 @ np.maximum(singular, 1e-30) ** -2
                if diagonal.max() >= 1e10:
                    return np.zeros(size)
                costs = diagonal / energies / snr
        if size == 1:
            sinr = alone
        elif cell.power_split == PowerSplit.EQUAL_POWER:
            sinr = 1 / (size * costs)
        else:
            sinr = np.full(size, 1 / costs.sum())
        return np.minimum(np.log1p(sinr) / np.log(2), cell.max_rate or np.inf)

    def objective(self, members):
        members, share = list(members), 1
        if len(members) > 1:
            share -= self.cell.pilot_length * len(members) / self.frame_limits(members).min()
        return share * self.weights[members] @ self.rates(members) if share > 0 else -1

    def sets(self):
        backlogged = np.flatnonzero(self.users.queue_bits)
        for size in range(1, min(self.cell.antennas, self.cell.max_users or 1024) + 1):
            yield from map(list, combinations(backlogged, size))

    def best_objective(self):
        return max(map(self.objective, self.sets()))


def random_case(seed, with_channel, most_users=8, **cell_fields):
    """Ids are positions, so a decision's `user_ids` index the columns."""
    random = np.random.default_rng(seed)

    def sometimes(value, otherwise):
        return value if random.random() < 0.3 else otherwise

    count, antennas = int(random.integers(1, most_users + 1)), int(random.integers(1, 10))
    fields = {
        "power_split": PowerSplit(random.integers(1, 3)),
        "max_users": sometimes(int(random.integers(1, 5)), None),
        "pilot_length": sometimes(2, 1),
        "max_rate": sometimes(random.uniform(1, 6), None),
        "max_frame_length": sometimes(int(random.integers(8, 60)), None),
        "frame_length_step": sometimes(int(random.integers(2, 8)), 1),
        "min_frame_length": sometimes(int(random.integers(2, 20)), 1),
    }
    queues = sometimes(np.full(count, 500.0), random.uniform(1, 1000, count))
    queues[1:] *= random.random(count - 1) > 0.15
    users = Users(
        np.arange(count),
        queues,
        coherence=sometimes(random.choice([5, 20, 100], count), random.integers(1, 120, count)),
        snr_db=sometimes(np.full(count, 15.0), random.uniform(-5, 30, count)),
        priority=sometimes(random.choice([0.5, 1, 4], count), np.ones(count)),
    )
    channel = rayleigh(random, count, antennas) if with_channel else None
    if with_channel:
        channel[-1] = sometimes(channel[0] * random.choice([0, 1, 2j, 1e-20]), channel[-1])
        channel += sometimes(2, 0) * channel[0]  # strongly correlated users
    return Case(Cell(antennas, **fields | cell_fields), users, channel)


def drained_objective(case, members, length):
    """Adaptive's objective, for an array of lengths too. Negative where a frame has no data."""
    members, length = list(members), np.asarray(length)[..., None]
    pilots = np.ceil(length / case.users.coherence[members]).sum(-1, keepdims=True)
    data = length - (case.cell.pilot_length * pilots if len(members) > 1 else 0)
    bits = np.minimum(case.users.queue_bits[members], data * case.rates(members))
    return np.where(data[..., 0] > 0, bits / length @ case.weights[members], -1)


def allowed_lengths(case, members):
    cell, limits = case.cell, case.frame_limits(members)
    if len(members) == 1:
        full = longest = case.in_steps(cell.single_user_frame_length)
    else:
        full, longest = limits.min(), limits.max() if cell.mid_frame_pilots else limits.min()
    shortest = min(case.in_steps(cell.min_frame_length), longest)
    return np.array([full, *range(shortest, longest + 1, cell.frame_length_step)])


def best_drained_objective(case):
    return max(drained_objective(case, s, allowed_lengths(case, s)).max() for s in case.sets())
