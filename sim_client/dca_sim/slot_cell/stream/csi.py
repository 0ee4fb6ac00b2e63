"""A UE's wideband CSI report: its SNR, rank, precoder and CQI."""

from typing import NamedTuple

import numpy as np

from dca_sim.client._arrays import Complexes, Floats
from dca_sim.client._units import CQI_EFFICIENCIES
from dca_sim.slot_cell.stream.codebook import type_1
from dca_sim.slot_cell.stream.decoding import block_error_rate, information_of
from dca_sim.slot_cell.stream.receivers import layer_sinr
from dca_sim.world.channels.panel import Panel

# The first CQI of 16QAM, 64QAM and 256QAM: TS 38.214, tables 5.2.2.1-2 and -3.
_FIRST_CQIS = {1: (7, 10), 2: (4, 7, 12)}
_TARGET_BLER = 0.1
_REFERENCE_RES_PER_PRB = 120  # 12 symbols, less the DMRS: section 5.2.2.5
_BEAMS_TRIED, _MOST_SAMPLES = 4, 26


class CsiReport(NamedTuple):
    snr_db: float
    rank: int
    cqi: int
    precoder: Complexes  # [antenna, layer]


def _best_codeword(covariance: Complexes, panel: Panel, rank: int) -> Complexes:
    """Of the codewords on the strongest beams, take that of the highest wideband capacity."""
    beams, precoders = type_1(panel, rank)
    size = beams.shape[1]
    parts = len(covariance) // size
    folded = np.einsum("aiaj->ij", covariance.reshape(parts, size, parts, size))
    strongest = np.argsort(-(beams.conj() * (beams @ folded.T)).real.sum(-1))[:_BEAMS_TRIED]
    tried = precoders[strongest].reshape(-1, len(covariance), rank)
    gains = tried.conj().swapaxes(1, 2) @ covariance @ tried
    return np.asarray(tried[np.argmax(np.linalg.det(np.eye(rank) + gains).real)])


def _cqi(sinr: Floats, prbs: int, table: int) -> tuple[int, float]:
    """Return the highest CQI that has the target BLER, and about the bits per RE of all layers."""
    samples, rank = sinr.shape
    res = np.full(samples, _REFERENCE_RES_PER_PRB * prbs / samples)
    edges, most_bits = (1, *_FIRST_CQIS[table], 16), 0.0
    for place in reversed(range(len(edges) - 1)):
        information = information_of(sinr, res, 2 * place + 2)
        most_bits = max(most_bits, information.bits / res.sum())
        for cqi in reversed(range(edges[place], edges[place + 1])):
            tbs_bits = CQI_EFFICIENCIES[table][cqi - 1] * res.sum() * rank
            if block_error_rate(information, tbs_bits) <= _TARGET_BLER:
                return cqi, min(most_bits, rank * CQI_EFFICIENCIES[table][-1])
    return 0, most_bits


def csi_report(channel: Complexes, prbs: int, table: int, panel: Panel | None) -> CsiReport:
    """`channel` is [sample, UE antenna, antenna], over the noise's amplitude. Without a panel the
    beams are unquantized: the wideband covariance's own eigenvectors."""
    channel = channel[:: -(-len(channel) // _MOST_SAMPLES)]
    rows = channel.reshape(-1, channel.shape[-1])
    covariance = rows.conj().T @ rows / len(channel)
    snr_db = round(20 * np.log10(max(np.mean(np.abs(rows) ** 2), 1e-10))) / 2  # in half decibels
    eigenvectors = np.linalg.eigh(covariance)[1][:, ::-1] if panel is None else covariance
    reports = []
    for rank in range(1, min(channel.shape[1:]) + 1):
        if panel is None:
            precoder = eigenvectors[:, :rank] / np.sqrt(rank)
        else:
            precoder = _best_codeword(covariance, panel, rank)
        cqi, bits = _cqi(layer_sinr(channel @ precoder), prbs, table)
        reports.append((bits, -rank, CsiReport(min(snr_db, 100), rank, cqi, precoder)))
    return max(reports, key=lambda each: each[:2])[2]
