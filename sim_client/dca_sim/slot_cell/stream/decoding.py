"""Whether a transport block is decoded: BLER curves, from the information that gets through.

An RE brings the mutual information of its QAM's bits at its SINR, less a decoder's loss. A code
block is lost when the sum over its transmissions falls short of its size. That sum is nearly
normal (Polyanskiy, Poor and Verdú, 2010), which makes a short block's curve less steep.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dca_sim.client._arrays import Floats

_DECODER_LOSS_DB = 0.7  # of LDPC decoding; the curves are held to Sionna's link-level ones
_GRID_DB = np.arange(-40, 45, 0.5)
_NODES = 40


class Information(NamedTuple):
    bits: float = 0.0
    variance: float = 0.0

    def plus(self, other: "Information") -> "Information":
        return Information(self.bits + other.bits, self.variance + other.variance)


@cache
def _curves(modulation_bits: int) -> tuple[Floats, Floats]:
    """Return the mean and the variance of an RE's information. QAM is two Gray-coded PAMs."""
    count = 1 << modulation_bits // 2
    levels = np.arange(1 - count, count, 2) / math.sqrt((count * count - 1) / 3)
    labels = np.arange(count) ^ np.arange(count) >> 1
    noises, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    amplitudes = 10 ** ((_GRID_DB - _DECODER_LOSS_DB) / 20)
    # [SINR, level sent, noise, level supposed]
    offsets = amplitudes[:, None, None, None] * (levels[:, None, None] - levels) + noises[:, None]
    likelihoods = np.exp(-(offsets**2) / 2)
    information = np.zeros(likelihoods.shape[:-1])
    for bit in range(modulation_bits // 2):
        agrees = (labels[:, None, None] ^ labels) >> bit & 1 == 0
        information += np.log2(2 * (likelihoods * agrees).sum(-1) / likelihoods.sum(-1))
    mean, square = (
        np.mean(each @ weights, axis=1) / weights.sum() for each in (information, information**2)
    )
    return 2 * mean, 2 * np.maximum(square - mean**2, 0)


def information_of(sinr: Floats, res: Floats, modulation_bits: int) -> Information:
    """`sinr` is [sample, layer], and `res` has each sample's REs."""
    sinr_db = 10 * np.log10(np.maximum(sinr, 1e-30))
    bits, variance = (
        float(res @ np.interp(sinr_db, _GRID_DB, curve, left=0).sum(axis=1))
        for curve in _curves(modulation_bits)
    )
    return Information(bits, variance)


def block_error_rate(information: Information, tbs_bits: float) -> float:
    """A TB is lost with any of its code blocks (TS 38.212, 5.2.2)."""
    bits = tbs_bits + (24 if tbs_bits > 3824 else 16)
    code_blocks = math.ceil(bits / 8424) if bits > 8448 else 1
    spare_bits = (information.bits - bits) / code_blocks - 24 * (code_blocks > 1)
    deviation = math.sqrt(max(information.variance / code_blocks, 1e-9))
    return 1 - (math.erfc(-spare_bits / deviation / math.sqrt(2)) / 2) ** code_blocks
