"""Sionna's precoder, SINR, link adaptation and block errors.

A channel use is one resource element of a band one coherence bandwidth wide. A transport block
spans one slot of a frame, in `_BANDS` such bands that fade alike; the cell is credited one band's
share.
"""

from functools import cache
from typing import Any

import numpy as np
import sionna.phy
import torch
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction

from dca_sim.client._arrays import Complexes, Floats
from dca_sim.frame_cell.link import Link
from dca_sim.frame_cell.pilot_layout import Layout
from dca_sim.world.channels.precoding import space_time_snr

_BANDS = 12  # five resource blocks at the default bandwidth; one band is too small for a block
_SLOT_S = 1e-3
_MCS = {"mcs_table_index": 2, "mcs_category": 1}  # up to 256QAM, on the downlink
_LOADING = 1e-9  # lets dependent rows be inverted

sionna.phy.config.device = "cpu"  # as for the channels, whichever module is imported first


@cache
def _zero_forcing(size: int) -> tuple[Any, Any]:
    """Sionna's precoder nulls towards every user that it is built for, even at zero power."""
    grid = ResourceGrid(1, 1, 15e3, num_streams_per_tx=size)
    streams = StreamManagement(np.ones((size, 1), int), size)
    kinds = (RZFPrecodedChannel, LMMSEPostEqualizationSINR)
    precoder, receiver = (kind(grid, streams, precision="double") for kind in kinds)
    return precoder, receiver


@cache
def _link_layer() -> tuple[Any, Any]:
    decoder = PHYAbstraction()
    return InnerLoopLinkAdaptation(decoder, bler_target=0.1), decoder


def _as_batch(rows: Complexes) -> Any:
    """[use, user, antenna] → Sionna's seven axes, with the channel uses as the batch."""
    return torch.from_numpy(np.ascontiguousarray(rows))[:, :, None, None, :, None, None]


def sionna_sinr(rows: Complexes, estimates: Complexes, snr: Floats, equal_power: bool) -> Floats:
    """Return [use, user]: beams are made for the estimates, and arrive through the rows."""
    uses, size, _ = rows.shape
    precoder, receiver = _zero_forcing(size)
    known, linear_snr = _as_batch(estimates), torch.from_numpy(snr)
    powers = torch.ones((uses, 1, size), dtype=torch.float64)
    if not equal_power:
        gains = precoder(known, powers, alpha=_LOADING)[:, :, 0, 0, :, 0, 0].diagonal(0, 1, 2)
        powers = (1 / (linear_snr * gains.abs() ** 2))[:, None, :]
    effective = precoder(_as_batch(rows), powers / powers.sum(2, keepdim=True), known, _LOADING)
    # With one receive antenna, whitening understates the SINR by up to 3 dB.
    sinr = receiver(effective, (1 / linear_snr).expand(uses, size), interference_whitening=False)
    return np.asarray(sinr[:, 0, 0, :, 0].numpy())


class SionnaLink(Link):
    def _longest_piece(self, shortest_coherence: int, uses: int) -> int:
        return 1

    def _bits(self, layout: Layout, rows: Complexes, estimates: Complexes, snr: Floats) -> Floats:
        if len(rows) == 0:
            return np.zeros(len(snr))
        if len(snr) == 1:
            sinr = space_time_snr(rows, snr)
        else:
            sinr = sionna_sinr(rows, estimates, snr, self._cell.power_split == "equal-power")
        slot_uses = max(1, round(self._cell.coherence_bandwidth_hz * _SLOT_S))
        blocks = np.array_split(sinr, -(-len(sinr) // slot_uses))
        grid = np.zeros((len(blocks), len(blocks[0]), _BANDS, len(snr), 1), np.float32)
        for number, block in enumerate(blocks):  # an SINR of zero marks an unused element
            grid[number, : len(block)] = block[:, None, :, None]
        adapt, decode = _link_layer()
        elements = torch.from_numpy(grid)
        decoded_bits, *_ = decode(adapt(sinr=elements, **_MCS), sinr=elements, **_MCS)
        bits = decoded_bits.sum(0).numpy() / _BANDS
        return np.asarray(np.minimum(bits, len(sinr) * (self._cell.max_rate or np.inf)))
