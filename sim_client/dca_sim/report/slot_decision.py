"""One slot's decision, with every user and why it is in or out."""

import math

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._transport import SlotShape
from dca_sim.report.decision import Verdict, explained
from dca_sim.report.document import Document, Table, figure


def slot_verdicts(request: pb.ScheduleRequest, response: pb.ScheduleResponse) -> list[Verdict]:
    users, grants, slot = request.users, response.slot_decision.grants, SlotShape.of(request.slot)
    places = {user_id: place for place, user_id in enumerate(grants.user_id)}

    def why(n: int, coherence: int | None) -> str:
        if (place := places.get(users.id[n])) is not None:
            layers = list(grants.first_prb).count(grants.first_prb[place])
            sent = "a retransmission" if grants.retransmission[place] else "new data"
            return f"{sent}, {f'in a group of {layers}' if layers > 1 else 'alone'}"
        size_bits = users.retransmit_bits[n] if users.retransmit_bits else 0
        if not (users.queue_bits[n] or size_bits):
            return "it has no data"
        if not slot.has_room:
            return "the slot has no room for data"
        if not users.queue_bits[n] and not slot.allocation(slot.prbs).holds(31, size_bits):
            return "its retransmission is too large for this slot"
        if len(places) == slot.max_grants:
            return "the grants are used up"
        age = users.channel_age[n] if users.channel_age else 0
        if math.isnan(age):
            return "it has no estimate, so it cannot share blocks"
        if coherence and age > coherence:
            return "its estimate is stale"
        return "the blocks are worth more to others"

    return explained(request, response, grants.user_id, why)


def slot_decision_document(
    slot: pb.Slot, decision: pb.SlotDecision, users: list[Verdict]
) -> Document:
    grants = decision.grants
    shown = {
        user_id: [
            f"{grants.first_prb[n]}–{grants.first_prb[n] + grants.prbs[n] - 1}",
            str(grants.mcs[n]),
            f"{grants.tbs_bits[n]:,}",
            f"{grants.sinr_db[n]:.1f}",
        ]
        for n, user_id in enumerate(grants.user_id)
    }
    rows = [
        [
            str(user.id),
            f"{'in' if user.served else 'out'}: {user.reason}",
            f"{user.queue_bits:,.0f}",
            figure(user.weight),
            *shown.get(user.id, [figure(None)] * 4),
        ]
        for user in users
    ]
    headers = ("User", "Why", "Queue", "Weight", "Blocks", "MCS", "Bits", "SINR dB")
    sounded = ", ".join(map(str, decision.sound_user_ids)) or "nobody"
    return Document(
        title=f"{decision.policy}: a slot of {slot.prbs} blocks and {slot.symbols} symbols",
        subtitle=f"{len(shown)} grant(s). To be sounded: {sounded}.",
        sections=[Table("Users", headers, rows, "", 2)] if rows else [],
    )
