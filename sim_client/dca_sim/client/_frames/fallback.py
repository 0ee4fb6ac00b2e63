"""A decision made without the service."""

import math

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._transport import MCS_TABLES, TOP_MCS, Allocation, SlotShape

FALLBACK_POLICY = "fallback"
_MARGIN_DB = 3.0  # from Shannon's limit


def _snr_db(request: pb.ScheduleRequest, user: int) -> float:
    snr_db = request.users.snr_db[user] if request.users.snr_db else math.nan
    if math.isnan(snr_db):
        return request.cell.snr_db if request.cell.HasField("snr_db") else 15.0
    return snr_db


def longest_queue_alone(request: pb.ScheduleRequest) -> pb.Decision:
    """Serve the largest priority × queue by itself. With no pilots, the frame is always valid."""
    cell, users = request.cell, request.users
    step = cell.frame_length_step or 1

    def in_whole_steps(length: int) -> int:
        return step * min(-(-length // step), (cell.max_frame_length or 2**32 - 1) // step)

    needs = {
        n: queue_bits * (users.priority[n] if users.priority else 1)
        for n, queue_bits in enumerate(users.queue_bits)
        if queue_bits > 0
    }
    if not needs:
        return pb.Decision(
            mode=pb.MODE_IDLE, frame_length=in_whole_steps(cell.min_frame_length or 1)
        )
    user = max(needs, key=needs.__getitem__)
    snr_db = _snr_db(request, user)
    return pb.Decision(
        mode=pb.MODE_SINGLE_USER,
        user_ids=[users.id[user]],
        frame_length=in_whole_steps(cell.single_user_frame_length or 10),
        rate=[min(math.log2(1 + 10 ** (snr_db / 10)), cell.max_rate or math.inf)],
    )


def one_user_to_a_block(request: pb.ScheduleRequest) -> pb.SlotDecision:
    """Retransmissions first, then the least served or the longest queue. No beam is counted on."""
    slot, users, decision = SlotShape.of(request.slot), request.users, pb.SlotDecision()
    count, first_prb = len(users.id), 0
    sizes = users.retransmit_bits or [0] * count

    def rank(n: int) -> tuple[bool, float]:
        need = 1 / (users.served_rate[n] + 1e-9) if users.served_rate else users.queue_bits[n]
        return not sizes[n], -need * (users.priority[n] if users.priority else 1)

    def urgency(n: int) -> tuple[bool, float]:
        age = users.channel_age[n] if users.channel_age else math.nan
        return not (users.queue_bits[n] or sizes[n]), -math.inf if math.isnan(age) else -age

    for n in sorted(range(count if slot.has_room else 0), key=rank):
        if first_prb < slot.prbs and len(decision.grants.user_id) < slot.max_grants:
            first_prb += _grant(request, slot, n, sizes[n], first_prb, decision.grants)
    oldest = sorted(range(count), key=urgency)[: slot.soundings]
    decision.sound_user_ids.extend(users.id[n] for n in oldest)
    return decision


def _grant(
    request: pb.ScheduleRequest, slot: SlotShape, n: int, size: int, first: int, grants: pb.Grants
) -> int:
    """Add the user's grant, if it has anything that fits, and return the blocks that it takes."""
    users, free, top = request.users, slot.prbs - first, TOP_MCS[slot.mcs_table]
    is_resent = size > 0 and slot.allocation(free).holds(top, size)
    if not (wanted_bits := size if is_resent else users.queue_bits[n]):
        return 0
    sinr_db = _snr_db(request, n) + min(users.sinr_offset_db[n] if users.sinr_offset_db else 0, 0)
    widest, table = slot.allocation(free), MCS_TABLES[slot.mcs_table]
    allocation, mcs = fitted_grant(widest, slot.prb_step, efficiency_at(sinr_db), wanted_bits, top)
    prbs = allocation.prbs
    if is_resent:
        mcs = next(m for m in range(mcs, top + 1) if allocation.holds(m, size))
    dmrs_symbols, cdm_groups = slot.dmrs_for(1) or (0, 0)
    grant = {
        "user_id": users.id[n],
        "first_prb": first,
        "prbs": prbs,
        "mcs": top + table[mcs].modulation_bits // 2 if is_resent else mcs,
        "tbs_bits": size if is_resent else allocation.tbs_bits(mcs),
        "dmrs_port": 0,
        "dmrs_symbols": dmrs_symbols,
        "retransmission": is_resent,
        "sinr_db": sinr_db,
        "cdm_groups": cdm_groups,
    }
    for name, value in grant.items():
        getattr(grants, name).append(value)
    return prbs


def efficiency_at(sinr_db: float) -> float:
    return math.log2(1 + 10 ** ((sinr_db - _MARGIN_DB) / 10))


def fitted_grant(
    widest: Allocation, step: int, efficiency: float, wanted_bits: float, max_mcs: int
) -> tuple[Allocation, int]:
    """Return the fewest steps of PRBs that hold the bits, and the legal MCS that is nearest to the
    efficiency. If none is legal, that is MCS 0."""
    table, top = MCS_TABLES[widest.mcs_table], min(max_mcs, TOP_MCS[widest.mcs_table])
    mcs = max((m for m in range(top + 1) if table[m].efficiency <= efficiency), default=0)
    narrower = (widest._replace(prbs=prbs) for prbs in range(step, widest.prbs, step))
    allocation = next((each for each in narrower if _is_enough(each, mcs, wanted_bits)), widest)
    nearest = [*range(mcs, -1, -1), *range(mcs + 1, top + 1)]
    return allocation, next((m for m in nearest if _is_enough(allocation, m, 0)), 0)


def _is_enough(allocation: Allocation, mcs: int, wanted_bits: float) -> bool:
    tbs_bits = allocation.tbs_bits(mcs)
    return tbs_bits >= wanted_bits and allocation.holds(mcs, tbs_bits)
