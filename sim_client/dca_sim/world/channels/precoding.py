"""The cell's own zero-forcing precoder, and the SINR that users really get from it."""

import numpy as np

from dca_sim.client._arrays import Complexes, Floats

_LOADING = 1 + 1e-13  # on the Gram matrix's diagonal, so that dependent rows can be inverted


def zero_forcing_beams(estimates: Complexes, snr: Floats, equal_power: bool) -> Complexes:
    """From rows [..., user, antenna], return conjugate beams of that shape and total power 1."""
    gram = estimates @ estimates.conj().swapaxes(-1, -2)
    np.einsum("...nn->...n", gram)[...] *= _LOADING
    beams = np.linalg.solve(gram, estimates)
    powers = (beams.conj() * beams).real.sum(-1)
    if equal_power:
        scales = 1 / (powers * len(snr))
    else:
        scales = 1 / (snr * np.sum(powers / snr, axis=-1, keepdims=True))
    return np.asarray(beams * np.sqrt(scales)[..., None])


def received_sinr(rows: Complexes, beams: Complexes, snr: Floats) -> Floats:
    """Where the beams were made for other rows, the rest of each leaks in as interference."""
    received = np.abs(rows @ beams.conj().swapaxes(-1, -2)) ** 2
    signal = received.diagonal(axis1=-2, axis2=-1)
    return np.asarray(signal / (1 / snr + (received.sum(axis=-1) - signal)))


def space_time_snr(rows: Complexes, snr: Floats) -> Floats:
    """Without a pilot, the power is spread evenly over the antennas."""
    return np.asarray(snr * (rows.conj() * rows).real.sum(-1) / rows.shape[-1])
