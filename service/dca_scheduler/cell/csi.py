"""Taking in a UE's CSI report: its SNR, rank, CQI and precoder.

With ν reported beams that together have the gain G, each layer gets about
SINR = SNR · antennas · G / ν² · loss^(ν − 1). So a report that lacks the SNR or the CQI gets it
from the other.
"""

import math

import numpy as np

from dca_scheduler.cell.covariance import FROM_REPORTS, blend, srs_share, track_eigenbeams
from dca_scheduler.cell.samples import parts_along
from dca_scheduler.cell.tables import Memory
from dca_scheduler.kernels.jit import Record, Vectors, inner_loop, kernel
from dca_scheduler.radio.channel import squared
from dca_scheduler.radio.vectors import set_scaled
from dca_scheduler.request.user_state import NEPERS_PER_DB
from dca_scheduler.slots.beliefs import power_along
from dca_scheduler.slots.link_adaptation import CQI_SINR

# Tuning choices.
_IN_BEAMS, _LEAST_IN_BEAMS = 0.85, 0.25  # the share of the power that the reported beams hold
_NEWEST_SHARE = 0.5  # of the reports' covariance: a slow UE's beams follow its fading
_NEXT_BEAM = 0.7  # the power of each beam over that of the one before
_HALF_A_CQI = 1.25  # by which a SINR exceeds its CQI's threshold, on average
_MOST_SUBBANDS = 8  # of one precoder, that enter the covariance
_SNR_SMOOTHING = 0.3
_SRS_CONFIDENCE_S = 1.0  # over which it fades, should the SRS stop


@inner_loop
def rank_loss(antennas: int) -> float:
    """A receiver spends about one of its antennas on telling each further layer apart."""
    return max(0.95 - 1 / antennas, 0.1)


@inner_loop
def _sinr_per_snr_and_gain(antennas: int, rank: int) -> float:
    return float(antennas * rank_loss(antennas) ** (rank - 1) / (rank * rank))


@inner_loop
def _store_beams(beams: Vectors, precoder: Vectors) -> None:
    """Any scale may come, so each layer's is found in double precision."""
    for subband in range(len(precoder)):
        for layer in range(precoder.shape[2]):
            total = 0.0
            for antenna in range(precoder.shape[1]):
                total += squared(np.complex128(precoder[subband, antenna, layer]))
            scale = 1 / math.sqrt(total)
            for antenna in range(precoder.shape[1]):
                beams[subband, layer, antenna] = scale * precoder[subband, antenna, layer]


@kernel
def _add_to_covariance(memory: Memory, ue: int) -> None:
    state, track = memory.ues[ue], memory.tracks[ue]
    covariance, beams = memory.covariances[ue, FROM_REPORTS], memory.reported_beams[ue]
    rank, subbands = state["reported_rank"], state["reported_subbands"]
    track["beam_reports"] += 1
    share = max(1 / track["beam_reports"], _NEWEST_SHARE)
    stride = -(-subbands // _MOST_SUBBANDS)
    power = share * _IN_BEAMS * len(covariance) / len(range(0, subbands, stride))
    power *= (1 - _NEXT_BEAM) / (1 - _NEXT_BEAM**rank)
    vectors = np.empty((len(range(0, subbands, stride)) * rank, len(covariance)), np.complex64)
    for n in range(len(vectors)):
        place, layer = divmod(n, rank)
        set_scaled(vectors[n], beams[place * stride, layer], math.sqrt(power * _NEXT_BEAM**layer))
    blend(covariance, 1 - share, share * (1 - _IN_BEAMS), vectors)
    change = share * (1 - srs_share(memory, ue))
    if change > 0.05:  # or the next SRS will do it
        track_eigenbeams(memory, ue, change)


@kernel
def _reported_gain(memory: Memory, ue: int) -> float:
    """Return G, by the covariance. Without a precoder a layer has no beam."""
    state, eigenbeams = memory.ues[ue], memory.eigenbeams[ue]
    if not state["reported_subbands"]:
        return float(state["reported_rank"])
    beams = memory.reported_beams[ue, state["reported_subbands"] // 2, : state["reported_rank"]]
    parts, gain = parts_along(beams, eigenbeams), 0.0
    for layer in range(len(beams)):
        gain += power_along(parts[layer], memory.beliefs[ue]["powers"])
    return max(gain, _LEAST_IN_BEAMS * eigenbeams.shape[1])


@kernel
def hear_csi(memory: Memory, csi: Record, entries: Vectors) -> None:
    """`entries` are those of its precoder. A report that is older than the last is ignored."""
    ue, slot, snr_db, rank, cqi = csi["ue"], csi["slot"], csi["snr_db"], csi["rank"], csi["cqi"]
    state, belief, track = memory.ues[ue], memory.beliefs[ue], memory.tracks[ue]
    if slot < state["csi_slot"]:
        return
    since_s = (slot - max(state["csi_slot"], track["srs_slot"])) * memory.cell[0]["slot_s"]
    track["srs_confidence"] *= math.exp(-max(since_s, 0.0) / _SRS_CONFIDENCE_S)
    state["csi_slot"] = slot
    if not math.isnan(snr_db):
        belief["snr"], state["has_snr"] = math.exp(snr_db * NEPERS_PER_DB), 1
    if rank and rank != state["reported_rank"]:
        state["reported_sinr"] *= state["reported_rank"] / rank
        state["reported_rank"], state["reported_subbands"] = rank, 0
    if cqi >= 0:
        state["reported_sinr"] = CQI_SINR[state["mcs_table"], cqi]
    if len(entries):
        antennas = memory.eigenbeams.shape[2]
        precoder = entries.reshape(len(entries) // (antennas * rank), antennas, rank)
        _store_beams(memory.reported_beams[ue], precoder)
        state["reported_subbands"] = len(precoder)
        _add_to_covariance(memory, ue)
    per_snr = _sinr_per_snr_and_gain(belief["antennas"], state["reported_rank"])
    per_snr *= _reported_gain(memory, ue)
    if cqi >= 0 and not state["has_snr"]:
        implied = _HALF_A_CQI * state["reported_sinr"] / per_snr
        belief["snr"] *= (implied / belief["snr"]) ** (_SNR_SMOOTHING if state["has_cqi"] else 1.0)
    state["has_cqi"] |= cqi >= 0
    if not state["has_cqi"]:
        state["reported_sinr"] = belief["snr"] * per_snr
