"""One frame's decision, with every user and why it is in or out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_sim.report.document import Document, Table, figure

_ALIKE = 0.5  # a squared correlation at which zero-forcing costs two users half their power


@dataclass(frozen=True)
class Verdict:
    id: int
    served: bool
    reason: str
    queue_bits: float
    weight: float | None  # None from a server that cannot explain
    coherence: int | None


def explained(
    request: pb.ScheduleRequest,
    response: pb.ScheduleResponse,
    served_ids: Sequence[int],
    why: Callable[[int, int | None], str],
) -> list[Verdict]:
    """`why` is given a user's place in the request, and its coherence."""
    users, unknown = request.users, [None] * len(request.users.id)
    weights = list(response.explanation.weight) or unknown
    lengths = list(response.explanation.coherence) or unknown
    return [
        Verdict(each, each in served_ids, why(n, length), users.queue_bits[n], weights[n], length)
        for n, (each, length) in enumerate(zip(users.id, lengths, strict=True))
    ]


def verdicts(
    request: pb.ScheduleRequest, response: pb.ScheduleResponse, reads_channel: bool
) -> list[Verdict]:
    users, decision = request.users, response.decision
    likeness = _likeness(request, decision) if reads_channel else None

    def why(n: int, coherence: int | None) -> str:
        if users.id[n] in decision.user_ids:
            return _why_in(request.cell, decision, users.id[n], coherence)
        if users.queue_bits[n] == 0:
            return "it has no data"
        return _why_out(request.cell, decision, coherence, likeness[n] if likeness else None)

    return explained(request, response, decision.user_ids, why)


def _why_in(cell: pb.Cell, decision: pb.Decision, user_id: int, coherence: int | None) -> str:
    if decision.held:
        return "it is held from the last frame"
    if len(decision.user_ids) == 1:
        return "it is served alone, without a pilot"
    period = decision.pilot_period[list(decision.user_ids).index(user_id)]
    if period < decision.frame_length:
        return f"it is trained {-(-decision.frame_length // period)} times"
    if coherence and 0 <= coherence - decision.frame_length < (cell.frame_length_step or 1):
        return "its coherence sets the frame's length"
    return "one pilot covers the frame"


def _why_out(
    cell: pb.Cell, decision: pb.Decision, coherence: int | None, likeness: list[float] | None
) -> str:
    size = len(decision.user_ids)
    if decision.held:
        return "the last frame's set is held"
    if size == 1:
        return f"user {decision.user_ids[0]} is served alone"
    if likeness and max(likeness) > _ALIKE:
        return f"its channel is too like user {decision.user_ids[int(np.argmax(likeness))]}'s"
    if coherence and coherence < decision.frame_length:
        if cell.mid_frame_pilots:
            return f"it would need {-(-decision.frame_length // coherence)} pilots"
        return f"it would cut the frame to {coherence:,}"
    if size >= min(cell.antennas, cell.max_users or cell.antennas):
        return "the set is full"
    return "it is not worth its pilot and its share of the power"


def _likeness(request: pb.ScheduleRequest, decision: pb.Decision) -> list[list[float]] | None:
    """Return each user's squared correlation with each served one."""
    channel, ids = request.channel, list(request.users.id)
    packed = channel.complex64 or np.array(channel.interleaved, "<f4").tobytes()
    if not (packed and ids):
        return None
    rows = np.frombuffer(packed, "<c8").reshape(len(ids), -1).astype(complex)
    rows[np.flatnonzero(np.isnan(request.users.channel_age))] = 0
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    served = rows[[ids.index(user_id) for user_id in decision.user_ids]]
    return list((abs(rows @ served.conj().T) ** 2).tolist())


def decision_document(decision: pb.Decision, users: list[Verdict]) -> Document:
    rates = dict(zip(decision.user_ids, decision.rate, strict=True))
    periods = dict(zip(decision.user_ids, decision.pilot_period, strict=False))
    rows = [
        [
            str(user.id),
            f"{'in' if user.served else 'out'}: {user.reason}",
            f"{user.queue_bits:,.0f}",
            figure(user.weight),
            figure(user.coherence, 1),
            figure(rates.get(user.id)),
            figure(periods.get(user.id), 1),
        ]
        for user in users
    ]
    headers = ("User", "Why", "Queue", "Weight", "Coherence", "Rate", "Pilot period")
    mode = pb.Mode.Name(decision.mode).removeprefix("MODE_").replace("_", "-").lower()
    flags = [name for name in ("optimal", "held", "budget_exhausted") if getattr(decision, name)]
    return Document(
        title=", ".join([f"{decision.policy}: {mode} frame", *flags]),
        subtitle=f"{decision.frame_length:,} channel uses, {decision.pilot_uses:,} of them pilots.",
        sections=[Table("Users", headers, rows, "", 2)] if rows else [],
    )
