"""A report's `Csi` and `Srs` messages, checked. Their matrices stay where they are."""

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_scheduler.kernels.jit import Ints, Record, Vectors, inner_loop, kernel
from dca_scheduler.nr.mcs import TOP_CQI
from dca_scheduler.request import limits
from dca_scheduler.wire import stream_state as faults
from dca_scheduler.wire.readers import END, VALUE, forms_of, get_double, get_uint32, numbers_of
from dca_scheduler.wire.stream_state import past_slot, require
from dca_scheduler.wire.writers import Bytes

CSI_FORMS, SRS_FORMS = forms_of(pb.Csi), forms_of(pb.Srs)
CSI_UE, _CSI_SLOT, _CSI_SNR, _RANK, _CQI, _PRECODER = numbers_of(
    pb.Csi, "ue slot snr_db rank cqi precoder"
)
SRS_UE, _SRS_SLOT, _CHANNEL, _SRS_SNR, _STEP = numbers_of(
    pb.Srs, "ue slot channel snr_db prbs_per_sample"
)
_ENTRY_BYTES = 8
_EXPONENT = np.int32(0x7F800000)  # of a float32; all set for an infinity or a NaN


@kernel
def _is_finite(wire: Bytes, start: int, end: int) -> bool:
    words, highest = wire[start:end].view(np.int32), np.int32(0)
    for i in range(len(words)):
        highest = max(highest, np.int32(words[i] & _EXPONENT))
    return bool(highest != _EXPONENT)


@inner_loop
def _has_every_beam(entries: Vectors, antennas: int, rank: int) -> bool:
    for start in range(0, len(entries), antennas * rank):
        for layer in range(rank):
            antenna = 0
            while antenna < antennas and entries[start + antenna * rank + layer] == 0:
                antenna += 1
            if antenna == antennas:
                return False
    return True


@kernel
def _snr_db(wire: Bytes, fields: Ints, number: int, stream: Record, fault: int, n: int) -> float:
    snr_db = get_double(wire, fields, number)
    require(stream, fields[number, END] == 0 or abs(snr_db) <= limits.SNR_DB, fault, n)
    return snr_db


@inner_loop
def _precoder_rank(stream: Record, size: int, rank: int, most_rank: int) -> int:
    """Return 0 if the size fits none. Where it allows both, a wideband precoder is taken."""
    for subbands in (1, -(-stream["prbs"] // stream["subband_prbs"])):
        found, rest = divmod(size, _ENTRY_BYTES * stream["antennas"] * subbands)
        if rest == 0 and found <= most_rank and rank in (0, found):
            return int(found)
    return 0


@kernel
def read_csi(
    wire: Bytes, fields: Ints, stream: Record, head: Record, ue: Record, n: int, csi: Record
) -> None:
    """`ue` is its entry of the directory, and `n` the message's place in the report."""
    most_rank, rank = min(ue["antennas"], stream["antennas"]), get_uint32(fields, _RANK, 0)
    require(stream, fields[_RANK, END] == 0 or 1 <= rank <= most_rank, faults.RANK, n)
    csi["ue"], csi["cqi"] = ue["row"], get_uint32(fields, _CQI, -1)
    require(stream, csi["cqi"] <= TOP_CQI, faults.CQI, n)
    start, end = csi["start"], csi["end"] = fields[_PRECODER, VALUE], fields[_PRECODER, END]
    if end > start:
        rank = _precoder_rank(stream, end - start, rank, most_rank)
        if require(stream, rank > 0, faults.PRECODER_SIZE, n):
            require(stream, _is_finite(wire, start, end), faults.PRECODER_ENTRY, n)
            entries = wire[start:end].view(np.complex64)
            has_beams = _has_every_beam(entries, stream["antennas"], rank)
            require(stream, has_beams, faults.PRECODER_ZEROS, n)
    csi["rank"] = rank
    csi["slot"] = past_slot(stream, head, fields[_CSI_SLOT, VALUE], faults.CSI_SLOT, n)
    csi["snr_db"] = _snr_db(wire, fields, _CSI_SNR, stream, faults.CSI_SNR, n)


@kernel
def read_srs(
    wire: Bytes, fields: Ints, stream: Record, head: Record, ue: Record, n: int, srs: Record
) -> None:
    prbs, step = stream["prbs"], get_uint32(fields, _STEP, stream["subband_prbs"])
    if not require(stream, step > 0, faults.PRBS_PER_SAMPLE, n):
        return
    start, end = srs["start"], srs["end"] = fields[_CHANNEL, VALUE], fields[_CHANNEL, END]
    samples, rest = divmod(end - start, _ENTRY_BYTES * ue["sounded_antennas"] * stream["antennas"])
    # An SRS covers whole multiples of 4 PRBs, so it may miss the band's last few.
    fits = rest == 0 and max(1, prbs // 4 * 4 // step) <= samples <= -(-prbs // step)
    if require(stream, fits, faults.CHANNEL_SIZE, n):
        require(stream, _is_finite(wire, start, end), faults.CHANNEL_ENTRY, n)
    srs["ue"], srs["prbs_per_sample"] = ue["row"], min(step, prbs)
    srs["slot"] = past_slot(stream, head, fields[_SRS_SLOT, VALUE], faults.SRS_SLOT, n)
    srs["snr_db"] = _snr_db(wire, fields, _SRS_SNR, stream, faults.SRS_SNR, n)
