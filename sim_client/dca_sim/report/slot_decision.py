"""One slot's decision, with every user and why it is in or out."""

from dca.v1 import scheduler_pb2 as pb
from dca_sim.report.decision import Verdict, explained
from dca_sim.report.document import Document, Table, figure

# The scheduler's reasons, where a stateless request has words of its own.
_AS_SENTENCES = {
    "no data": "it has no data",
    "no SRS or PMI to pair it by": "it has no estimate, so it cannot share blocks",
    "its retransmission does not fit this slot": "its retransmission is too large for this slot",
}


def slot_verdicts(request: pb.ScheduleRequest, response: pb.ScheduleResponse) -> list[Verdict]:
    grants, reasons = response.slot_decision.grants, response.slot_decision.reasons
    places = {user_id: place for place, user_id in enumerate(grants.user_id)}

    def why(n: int, _coherence: int | None) -> str:
        if (place := places.get(request.users.id[n])) is not None:
            layers = list(grants.first_prb).count(grants.first_prb[place])
            sent = "a retransmission" if grants.retransmission[place] else "new data"
            return f"{sent}, {f'in a group of {layers}' if layers > 1 else 'alone'}"
        if not reasons:
            return "this server gives no reasons"
        return _AS_SENTENCES.get(reasons[n], reasons[n])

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
            f"{abs(user.queue_bits):,.0f}",
            figure(user.weight),
            *shown.get(user.id, [figure(None)] * 4),
        ]
        for user in users
    ]
    headers = ("UE", "Why", "Buffer", "Weight", "PRBs", "MCS", "TBS", "SINR dB")
    sounded = ", ".join(map(str, decision.sound_user_ids)) or "nobody"
    return Document(
        title=f"{decision.policy}: a slot of {slot.prbs} PRBs and {slot.symbols} symbols",
        subtitle=f"{len(shown)} grant(s). To be sounded: {sounded}.",
        sections=[Table("UEs", headers, rows, "", 2)] if rows else [],
    )
