"""The Type I single-panel codebook of TS 38.214, section 5.2.2.2.1, in mode 1.

Ports count by polarization, then column, then row. Past 32 ports the same formulae are used.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dca_sim.client._arrays import Complexes
from dca_sim.world.channels.panel import Panel

_OVERSAMPLING = 4
_Offsets = list[tuple[int, int]]


class Codewords(NamedTuple):
    beams: Complexes  # [beam, its entries], which every codeword of that row is built on
    precoders: Complexes  # [beam, choice of the rest, port, layer], each of power 1


def _beams(columns: int, rows: int) -> Complexes:
    """Return v_{l,m}: [l, m, entry]."""
    steps = []
    for count in (columns, rows):
        beams = count * (_OVERSAMPLING if count > 1 else 1)
        steps.append(np.exp(2j * np.pi * np.outer(np.arange(beams), np.arange(count)) / beams))
    beams_2d = np.einsum("lc,mr->lmcr", *steps)
    return np.asarray(beams_2d.reshape(*beams_2d.shape[:2], -1))


def _second_beams(n1: int, n2: int, rank: int) -> _Offsets:
    """Return (k1, k2) over the oversampling: tables 5.2.2.2.1-3 and -4."""
    if n2 == 1:
        return [(k, 0) for k in (range(min(n1, 4)) if rank == 2 else range(1, min(n1, 5)))]
    if rank == 2:
        return [(0, 0), (1, 0), (0, 1), (1, 1) if n1 == n2 else (2, 0)]
    return [(1, 0), (0, 1), (1, 1), *[(2, 0)] * (n1 > 2)]


def _of_two_beams(n1: int, n2: int, rank: int) -> Codewords:
    """Tables 5.2.2.2.1-5 and -6, and -7 and -8 under 16 ports."""
    first, choices = _beams(n1, n2), []
    signs = np.array([1, -1] if rank == 2 else [1, 1, -1, -1][:rank])
    offsets = _second_beams(n1, n2, rank) if rank > 1 else [(0, 0)]
    for (k1, k2), n in product(offsets, range(4 if rank == 1 else 2)):
        second = np.roll(first, (-_OVERSAMPLING * k1, -_OVERSAMPLING * k2), (0, 1))
        upper = np.stack([first, second, first, second][:rank], axis=-1)
        choices.append(np.concatenate([upper, 1j**n * signs * upper], axis=-2))
    return _flat(first, choices)


def _of_half_arrays(n1: int, n2: int, rank: int) -> Codewords:
    """Tables 5.2.2.2.1-7 and -8 from 16 ports on."""
    half, choices = _beams(n1 // 2, n2), []
    signs = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])[:, :rank]
    for p, n in product(range(4), range(2)):
        theta, phi = np.exp(1j * np.pi * p / 4), 1j**n
        factors = np.array([1, theta, phi, phi * theta])[:, None] * signs
        choices.append(np.concatenate([half[..., None] * row for row in factors], axis=-2))
    return _flat(half, choices)


def _flat(beams: Complexes, choices: list[Complexes]) -> Codewords:
    precoders = np.stack(choices, axis=2)
    ports, rank = precoders.shape[-2:]
    precoders = precoders.reshape(-1, len(choices), ports, rank) / np.sqrt(ports * rank)
    return Codewords(beams.reshape(len(precoders), -1), precoders)


@cache
def type_1(panel: Panel, rank: int) -> Codewords:
    n1, n2 = (panel.rows, 1) if panel.columns == 1 else (panel.columns, panel.rows)
    is_halved = rank > 2 and 2 * n1 * n2 >= 16 and n1 % 2 == 0
    return (_of_half_arrays if is_halved else _of_two_beams)(n1, n2, rank)
