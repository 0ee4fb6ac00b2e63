"""MU-MIMO in 5G NR slots, with Sionna as the host and dca-scheduler deciding over gRPC.

    dca-scheduler &
    python examples/sionna/slots.py --drops 5

Sionna makes the channel on each PRB, the UEs' MMSE-IRC SINR and the block errors. The baseline,
`su-mimo`, sends on the rank and the unquantized beams that each UE reports.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import sionna.phy
import torch
from sionna.phy import channel, mimo, ofdm
from sionna.sys import EESM, PHYAbstraction
from torch import Tensor

from dca_sim.client import CellClient, Grant, cqi_to_snr_db

# DDDSU at 30 kHz, with one precoder for four PRBs, and full buffers.
ANTENNAS, UE_ANTENNAS, PRBS, SUBBAND_PRBS, CARRIER_HZ = 32, 4, 52, 4, 3.5e9
SYMBOLS, SLOTS_PER_S, PRB_HZ = (13, 13, 13, 9, 0), 2000, 12 * 30e3
LEAD_SLOTS, FEEDBACK_SLOTS, CSI_PERIOD_SLOTS = 5, 4, 20
SRS_PORTS, SRS_GAIN_DB = 32, -8  # in each uplink slot; against the downlink's SNR
SPEEDS_KMH, SNR_RANGE_DB = (3, 10, 3, 30, 3, 10, 30, 100), (-5, 20)
PDSCH = {"mcs_table_index": 2, "mcs_category": 1}
LOWEST_MCS = 2  # that Sionna has an error curve for
CQI_SINRS_DB = cqi_to_snr_db(range(1, 16), table=2, in_slots=True)

sionna.phy.config.device = "cpu"
torch.set_num_threads(1)  # the tensors are small
phy, effective_sinr = PHYAbstraction(), EESM()


class Drop:
    """Urban macro channels, scaled so that the noise has a power of 1."""

    def __init__(self, ues: int, slots: int) -> None:
        handset = channel.tr38901.PanelArray(1, 2, "dual", "cross", "omni", CARRIER_HZ)
        panel = channel.tr38901.PanelArray(2, 8, "dual", "cross", "38.901", CARRIER_HZ)
        plain = {"enable_pathloss": False, "enable_shadow_fading": False}
        model = channel.tr38901.UMa(CARRIER_HZ, "low", handset, panel, "downlink", **plain)
        self.ues, self.slots, self.snr_db = ues, slots, np.linspace(*SNR_RANGE_DB, ues)
        self._frequencies, self._paths = channel.subcarrier_frequencies(PRBS, PRB_HZ), []
        for speed, snr_db in zip(np.resize(SPEEDS_KMH, ues) / 3.6, self.snr_db, strict=True):
            place = {"indoor_probability": 0.0, "min_ut_velocity": speed, "max_ut_velocity": speed}
            model.set_topology(*channel.gen_single_sector_topology(1, 1, "uma", **place))
            gains, delays = model(slots, SLOTS_PER_S)  # one UE at a time, to keep memory low
            power = gains.abs().square().sum(-2).mean()
            self._paths.append((gains * (10 ** (snr_db / 10) / power).sqrt(), delays))

    def at(self, ue: int, slot: int) -> Tensor:
        """Return [PRB, UE antenna, antenna]."""
        gains, delays = self._paths[ue]
        h = channel.cir_to_ofdm_channel(self._frequencies, gains[..., slot, None], delays)
        return h[0, 0, :, 0, :, 0].permute(2, 0, 1)


@cache
def receivers(ues: int) -> Any:
    grid = ofdm.ResourceGrid(1, PRBS, PRB_HZ, num_streams_per_tx=ues * UE_ANTENNAS)
    streams = mimo.StreamManagement(np.ones((ues, 1), int), ues * UE_ANTENNAS)
    return ofdm.LMMSEPostEqualizationSINR(grid, streams)


def received_sinr(h: Tensor, grants: list[Grant]) -> Tensor:
    """`h` is each grant's UE's. Return [1, PRB, grant, layer], which is 0 where nothing is sent."""
    beams = torch.zeros(PRBS, ANTENNAS, len(grants), UE_ANTENNAS, dtype=h.dtype)
    for place, grant in enumerate(grants):
        by_prb = torch.tensor(grant.precoder).repeat_interleave(SUBBAND_PRBS, 0)
        beams[grant.first_prb : grant.first_prb + grant.prbs, :, place, : grant.layers] = by_prb
    effective = (h @ beams.flatten(2)).permute(0, 2, 3, 1)[None, :, :, None, :, None]
    return receivers(len(grants))(effective, torch.ones(1))[0]


def csi_report(h: Tensor) -> dict[str, Any]:
    """Return the rank of the highest rate, with each subband's eigenbeams and the wideband CQI."""
    subbands = h.reshape(-1, SUBBAND_PRBS * UE_ANTENNAS, ANTENNAS)
    eigenbeams, reports = torch.linalg.svd(subbands, full_matrices=False).Vh.mH, []
    for rank in range(1, UE_ANTENNAS + 1):
        precoder = eigenbeams[..., :rank] / rank**0.5
        heard = h @ precoder.repeat_interleave(SUBBAND_PRBS, 0)
        errors = torch.linalg.inv(heard.mH @ heard + torch.eye(rank)).diagonal(0, 1, 2).real
        sinr_db = 10 * float(torch.expm1(-errors.log().mean()).log10())
        cqi = int((sinr_db >= CQI_SINRS_DB).sum())
        rate = rank * np.log1p(10 ** (CQI_SINRS_DB[cqi - 1] / 10)) * (cqi > 0)
        reports.append((rate, {"cqi": cqi, "precoder": precoder.resolve_conj().numpy()}))
    return max(reports, key=lambda report: report[0])[1]


def sounding(h: Tensor) -> Tensor:
    """An estimate is the mean over two PRBs, with noise."""
    samples = h.unflatten(0, (-1, 2)).mean(1) * 10 ** (SRS_GAIN_DB / 20)
    return samples + sionna.phy.utils.complex_normal(samples.shape)


def decode(sinr: Tensor, grants: list[Grant], symbols: int, blocks: dict[Any, Tensor]) -> Tensor:
    """Return each grant's ACK. `blocks` has each HARQ process's MCS, REs and information.

    Sionna has no HARQ combining. In its place a block's transmissions add up their information,
    and Sionna decodes it at the SINR that would have brought as much at the first try.
    """
    res = torch.zeros(len(grants))
    for place, grant in enumerate(grants):
        dmrs_res = 4 * grant.cdm_groups * grant.dmrs_symbols.bit_count()
        res[place] = grant.layers * grant.prbs * (12 * symbols - dmrs_res)
        if grant.transmission == 1:
            blocks[grant[:2]] = torch.tensor([max(grant.mcs, LOWEST_MCS), res[place], 0])
    states = torch.stack([blocks[grant[:2]] for grant in grants])
    mcs, first_res, information = states.T
    information += res * torch.log1p(effective_sinr(sinr, mcs.int(), **PDSCH))
    blocks.update(zip((grant[:2] for grant in grants), states, strict=True))
    combined = torch.expm1(information / first_res)
    return phy(mcs.int(), sinr_eff=combined, num_allocated_re=first_res, **PDSCH)[1]


def run(drop: Drop, cell: CellClient) -> list[float]:
    """Return the fair rate and the sum rate in Mbit/s, and the first tries' errors in percent."""
    bits, first_acks, blocks = np.zeros(drop.ues), [], {}
    news: dict[int, list[Callable[[], None]]] = defaultdict(list)  # by when the gNB has it
    for ue in range(drop.ues):
        cell.add_ue(ue, antennas=UE_ANTENNAS)
        cell.record_buffer(ue, 1e12)
    for now in range(drop.slots):
        for record in news.pop(now, []):
            record()
        while cell.in_flight <= LEAD_SLOTS:
            slot = now + cell.in_flight
            symbols = SYMBOLS[slot % 5]
            cell.submit(slot, symbols or None, srs_ports=0 if symbols else SRS_PORTS)
        schedule, later = cell.collect(), news[now + FEEDBACK_SLOTS]
        if grants := schedule.grants:
            sinr = received_sinr(torch.stack([drop.at(each.ue, now) for each in grants]), grants)
            acks = decode(sinr, grants, SYMBOLS[now % 5], blocks).bool().tolist()
            for grant, ack in zip(grants, acks, strict=True):
                bits[grant.ue] += ack * grant.tbs_bits
                first_acks += [ack] * (grant.transmission == 1)
                later.append(partial(cell.record_feedback, grant.ue, grant.process, ack, now))
        for ue in schedule.sound:
            srs = {"snr_db": drop.snr_db[ue] + SRS_GAIN_DB, "prbs_per_sample": 2}
            estimate = sounding(drop.at(ue, now)).numpy()
            news[now + 1].append(partial(cell.record_srs, ue, now, estimate, **srs))
        for ue in range(now % CSI_PERIOD_SLOTS, drop.ues, CSI_PERIOD_SLOTS):
            later.append(partial(cell.record_csi, ue, now, **csi_report(drop.at(ue, now))))
    mbps = bits * SLOTS_PER_S / drop.slots / 1e6
    return [drop.ues * np.exp(np.log(mbps).mean()), mbps.sum(), 100 * (1 - np.mean(first_acks))]


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--server", default="127.0.0.1:50051")
    flags.add_argument("--drops", type=int, default=1)
    flags.add_argument("--ues", type=int, default=12)
    flags.add_argument("--seconds", type=float, default=0.5)
    given, results = flags.parse_args(), defaultdict(list)
    for seed in range(1, given.drops + 1):
        sionna.phy.config.seed = seed
        torch.manual_seed(seed)
        drop = Drop(given.ues, round(given.seconds * SLOTS_PER_S))
        for policy in ("adaptive", "su-mimo"):
            config = {"antennas": ANTENNAS, "prbs": PRBS, "policy": policy}
            with CellClient(given.server, config, timeout_s=120) as cell:
                results[policy].append(run(drop, cell))
    print(f"{'':10} fair Mbit/s  sum Mbit/s  errors %  fair rate by drop")
    for policy, runs in results.items():
        fair, total, errors = np.mean(runs, axis=0)
        print(f"{policy:10}{fair:12.1f}{total:12.1f}{errors:10.1f} ", *np.round(runs, 1)[:, 0])
