"""A UE's linear receiver. It knows its channel exactly, and the noise has a power of 1."""

import numpy as np

from dca_sim.client._arrays import Complexes, Floats


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def layer_sinr(own: Complexes, others: Complexes | None = None, has_irc: bool = True) -> Floats:
    """From the layers as they arrive, [..., UE antenna, layer], return [..., own layer].

    With IRC the combiner rejects the other UEs' layers. Without, it takes them for white noise.
    """
    antennas = own.shape[-2]
    covariance = own @ _adjoint(own) + np.eye(antennas)
    if others is not None and has_irc:
        covariance += others @ _adjoint(others)
    elif others is not None:
        white = np.sum(np.abs(others) ** 2, axis=(-1, -2), keepdims=True) / antennas
        covariance += white * np.eye(antennas)
    combiners = np.asarray(np.linalg.solve(covariance, own), complex)
    heard = np.abs(_adjoint(combiners) @ own) ** 2
    signal = heard.diagonal(axis1=-2, axis2=-1)
    rest = np.sum(heard * (1 - np.eye(own.shape[-1])), axis=-1)
    rest += np.sum(np.abs(combiners) ** 2, axis=-2)
    if others is not None:
        rest += np.sum(np.abs(_adjoint(combiners) @ others) ** 2, axis=-1)
    return np.asarray(signal / np.maximum(rest, 1e-300))
