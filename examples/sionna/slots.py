"""MU-MIMO in 5G NR slots, with Sionna as the host and dca-scheduler deciding over gRPC.

    dca-scheduler &
    python examples/sionna/slots.py --drops 5

Sionna makes the channel, the precoder, the SINR, the block errors and the outer loop's offsets.
Its own proportional-fair scheduler meets the same drops, SRS budget and feedback delay.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import sionna.phy
import torch
from sionna.phy import channel, mimo, ofdm
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
from torch import Tensor

from dca_sim.client import SchedulerClient, SlotTracker

# The cell: DDDSU at 30 kHz, with 13 subbands of four resource blocks, and full buffers.
CELL = {"antennas": 32, "carrier_hz": 3.5e9}
SYMBOLS, SLOTS_PER_S, SUBBANDS, SUBBAND_HZ = (13, 13, 13, 9, 0), 2000, 13, 48 * 30e3
SOUNDINGS, SRS_GAIN_DB, FEEDBACK_SLOTS, USERS = 8, 7, 4, 48
SPEED_KMH = np.resize([3, 10, 3, 30, 3, 10, 30, 100], USERS)
SNR_DB = np.linspace(-5, 20, USERS)
NOISE = torch.tensor(10 ** (-SNR_DB / 10), dtype=torch.float32)
PDSCH = {"mcs_table_index": 2, "mcs_category": 1}
LOWEST_MCS = 2  # that Sionna has an error curve for

sionna.phy.config.device = "cpu"
torch.set_num_threads(1)  # the tensors are small
phy, effective_sinr = PHYAbstraction(), EESM()


def drop(slots: int) -> Tensor:
    """Return urban macro channels, [slot, subband, user, antenna], each of unit mean power."""
    carrier_hz, users = CELL["carrier_hz"], []
    handset = channel.tr38901.PanelArray(1, 1, "single", "V", "omni", carrier_hz)
    panel = channel.tr38901.PanelArray(2, 8, "dual", "cross", "38.901", carrier_hz)
    plain = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = channel.tr38901.UMa(carrier_hz, "low", handset, panel, "downlink", **plain)
    frequencies = channel.subcarrier_frequencies(SUBBANDS, SUBBAND_HZ)
    for speed in SPEED_KMH / 3.6:  # one at a time, to keep memory low
        place = {"indoor_probability": 0.0, "min_ut_velocity": speed, "max_ut_velocity": speed}
        model.set_topology(*channel.gen_single_sector_topology(1, 1, "uma", **place))
        h = channel.cir_to_ofdm_channel(frequencies, *model(slots, SLOTS_PER_S), normalize=True)
        users.append(h[0, 0, 0, 0].permute(1, 2, 0))
    return torch.stack(users, dim=2)


def sound(h: Tensor, estimates: Tensor, users: list[int]) -> None:
    noise_power = NOISE[users, None] / 10 ** (SRS_GAIN_DB / 10)
    noise = sionna.phy.utils.complex_normal(h[:, users].shape)
    estimates[:, users] = h[:, users] + noise * noise_power.sqrt()


@cache
def zero_forcing(layers: int) -> tuple[Any, Any]:
    grid = ofdm.ResourceGrid(1, 1, 30e3, num_streams_per_tx=layers)
    streams = mimo.StreamManagement(np.ones((layers, 1), int), layers)
    return ofdm.RZFPrecodedChannel(grid, streams), ofdm.LMMSEPostEqualizationSINR(grid, streams)


def received_sinr(h: Tensor, estimates: Tensor, subbands: Tensor, users: Tensor) -> Tensor:
    """`users` is [subband, layer], and so is the result. Beams come from the old estimates."""
    precode, equalize = zero_forcing(users.shape[1])
    true, known = (
        x[subbands[:, None], users][:, :, None, None, :, None, None] for x in (h, estimates)
    )
    powers = torch.full((len(users), 1, users.shape[1]), 1 / users.shape[1])
    effective = precode(true, powers, known, alpha=1e-4)
    return equalize(effective, NOISE[users], interference_whitening=False)[:, 0, 0, :, 0]


def with_dca(h: Tensor, server: str, policy: dict[str, Any]) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each slot's delivered bits, and its first tries' feedback: 1, 0, or −1 for none.

    Sionna has no HARQ combining. In its place a block's transmissions add up their information,
    and Sionna decodes it at the SINR that would have brought as much at the first try.
    """
    tracker, estimates = SlotTracker(CELL), torch.randn_like(h[0])
    olla = OuterLoopLinkAdaptation(phy, USERS, offset_min=-10, offset_max=10)
    blocks: dict[tuple[int, int], Tensor] = {}  # MCS, elements and information, by user and process
    feedback, first_tries = defaultdict(list), {}
    with SchedulerClient(server, CELL, policy) as client:
        client.wait_until_serving()
        for now, h_now in enumerate(h):
            tracker.start_slot(now)
            for heard in feedback.pop(now, []):
                tracker.record_feedback(*heard)
            if now in first_tries:
                olla(torch.zeros(USERS), first_tries.pop(now), **PDSCH)
            if not (symbols := SYMBOLS[now % 5]):
                continue
            own = {"speed_kmh": SPEED_KMH, "snr_db": SNR_DB, "sinr_offset_db": -olla.offset}
            reports = tracker.reports(id=range(USERS), queue_bits=[1e7] * USERS, **own)
            slot = {
                "prbs": 4 * SUBBANDS,
                "symbols": symbols,
                "soundings": SOUNDINGS * (now % 5 == 3),
            }
            decision = client.schedule_slot(slot, **reports)
            sent = sorted(tracker.record_decision(decision), key=lambda each: each.first_prb)

            sinr, state = torch.zeros(1, SUBBANDS, USERS, 1), torch.zeros(USERS, 3)
            for (first, prbs), group in groupby(sent, lambda each: (each.first_prb, each.prbs)):
                subbands = torch.arange(first // 4, (first + prbs) // 4)
                users = torch.tensor([each.user_id for each in group]).expand(len(subbands), -1)
                sinr[0, subbands[:, None], users, 0] = received_sinr(
                    h_now, estimates, subbands, users
                )
            elements = torch.zeros(USERS)
            for each in sent:
                elements[each.user_id] = each.prbs * 12 * (symbols - each.dmrs_symbols)
                if not each.retransmission:
                    fresh = [max(each.mcs, LOWEST_MCS), elements[each.user_id], 0]
                    blocks[each.user_id, each.process] = torch.tensor(fresh)
                state[each.user_id] = blocks[each.user_id, each.process]
            mcs, first_elements, information = state.T
            information += elements * torch.log1p(effective_sinr(sinr, mcs.int(), **PDSCH))
            combined = torch.expm1(information / first_elements.clamp(min=1))
            _, acks, *_ = phy(
                mcs.int(), sinr_eff=combined, num_allocated_re=first_elements, **PDSCH
            )

            bits, firsts = torch.zeros(USERS), torch.full((USERS,), -1)
            for each in sent:
                user, ack = each.user_id, int(acks[each.user_id])
                blocks[user, each.process], bits[user] = state[user], ack * each.tbs_bits
                firsts[user] = -1 if each.retransmission else ack
                feedback[now + FEEDBACK_SLOTS].append((user, each.process, ack))
            first_tries[now + FEEDBACK_SLOTS] = firsts
            yield bits, firsts
            if (ids := list(decision.sound_user_ids)) and now + 1 < len(h):
                sound(h[now + 1], estimates, ids)
                pilot_snr_db = SNR_DB[ids] + SRS_GAIN_DB
                tracker.start_slot(now + 1)
                tracker.record_estimates(ids, estimates[SUBBANDS // 2, ids], 0, pilot_snr_db)


def with_sionna(h: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """The same, for one user on each subband. Users are sounded in turn.

    A failed block is given up for a new one, which with full buffers costs about as much as sending
    it again. Both the shares and the MCS go by the estimates, which serves it best: with delivered
    bits and measured SINRs, its fair rate is a quarter lower.
    """
    scheduler = PFSchedulerSUMIMO(USERS, SUBBANDS, 1, beta=0.998)
    olla, estimates = OuterLoopLinkAdaptation(phy, USERS), torch.randn_like(h[0])
    granted, subbands, feedback = torch.zeros(USERS), torch.arange(SUBBANDS), {}
    for now, h_now in enumerate(h):
        if not (symbols := SYMBOLS[now % 5]):
            olla(torch.zeros(USERS), feedback.pop(now, None), **PDSCH)
            sound(h_now, estimates, [(now // 5 * SOUNDINGS + n) % USERS for n in range(SOUNDINGS)])
            continue
        rates = torch.log2(1 + estimates.abs().square().sum(-1) / NOISE)
        is_scheduled = scheduler(100 * granted, rates[None])[0, :, :, 0]  # its averages start at 1
        granted, counts = (rates * is_scheduled).sum(0), is_scheduled.sum(0)
        elements, expected = counts * 48 * (symbols - 1), 2 ** (granted / counts.clamp(min=1)) - 1
        mcs = olla(elements, feedback.pop(now, None), expected, **PDSCH)
        sinr, users = torch.zeros(1, SUBBANDS, USERS, 1), is_scheduled.int().argmax(1, True)
        sinr[0, subbands[:, None], users, 0] = received_sinr(h_now, estimates, subbands, users)
        measured = effective_sinr(sinr, mcs, **PDSCH)
        bits, acks, *_ = phy(mcs, sinr_eff=measured, num_allocated_re=elements, **PDSCH)
        feedback[now + FEEDBACK_SLOTS] = acks
        yield bits, acks


def figures(slots: Iterator[tuple[Tensor, Tensor]], seconds: float) -> list[float]:
    """Return the fair rate and the sum rate in Mbit/s, and the first tries' errors in percent."""
    bits, acks = map(torch.stack, zip(*slots, strict=True))
    mbps = bits.sum(0) / seconds / 1e6
    errors = 100 * (acks == 0).sum() / (acks >= 0).sum()
    return [float(each) for each in (USERS * mbps.log().mean().exp(), mbps.sum(), errors)]


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--server", default="127.0.0.1:50051")
    flags.add_argument("--drops", type=int, default=1)
    flags.add_argument("--seconds", type=float, default=1.0)
    given, results = flags.parse_args(), defaultdict(list)
    sus = {"name": "sus", "correlation_limit": 0.15, "weighting": "served-rate"}
    for seed in range(1, given.drops + 1):
        sionna.phy.config.seed = seed
        torch.manual_seed(seed)
        h = drop(round(given.seconds * SLOTS_PER_S))
        for name, slots in {
            "adaptive": with_dca(h, given.server, {"name": "adaptive"}),
            "sus": with_dca(h, given.server, sus),
            "PFSchedulerSUMIMO": with_sionna(h),
        }.items():
            results[name].append(figures(slots, given.seconds))
    print(f"{'':18} fair Mbit/s  sum Mbit/s  errors %  fair rate by drop")
    for name, runs in results.items():
        fair, total, errors = np.mean(runs, axis=0)
        print(f"{name:18}{fair:12.1f}{total:12.1f}{errors:10.1f} ", *np.round(runs, 1)[:, 0])
