"""The cell's own check that a decision can be carried out."""

import math
from collections.abc import Mapping

from dca.v1 import scheduler_pb2 as pb
from dca_sim.scenarios.schema import CellSettings
from dca_sim.world.schedulers import Decision


def decision_fault(
    decision: Decision, cell: CellSettings, users: Mapping[int, tuple[float, int]]
) -> str | None:
    """Say what is wrong, if anything. `users` maps each reported id to its queue and coherence."""
    ids, length = list(decision.user_ids), decision.frame_length
    if not 1 <= length <= (cell.max_frame_length or length) or length % cell.frame_length_step:
        return f"a length of {length} breaks max_frame_length or frame_length_step"
    if len(set(ids)) < len(ids) or not all(user_id in users for user_id in ids):
        return f"the users {ids} are not distinct, or were not reported"
    if decision.mode != (pb.MODE_IDLE, pb.MODE_SINGLE_USER, pb.MODE_MULTI_USER)[min(len(ids), 2)]:
        return f"mode {decision.mode} does not fit {len(ids)} users"
    if len(decision.rate) != len(ids) or not all(0 <= rate < math.inf for rate in decision.rate):
        return "each user needs one finite rate"
    if not ids and any(queue_bits for queue_bits, _ in users.values()):
        return "the frame is idle although a user has data"
    has_data = [users[user_id][0] > 0 for user_id in ids]
    if ids and not (any if decision.held else all)(has_data):
        return f"one of the users {ids} has no data"
    if len(ids) < 2:
        has_pilots = decision.pilot_uses or decision.pilot_period
        return "only a multi-user frame has pilots" if has_pilots else None
    return _pilot_fault(decision, cell, [users[user_id][1] for user_id in ids])


def _pilot_fault(decision: Decision, cell: CellSettings, coherence: list[int]) -> str | None:
    length, periods = decision.frame_length, list(decision.pilot_period)
    if len(coherence) > min(cell.antennas, cell.max_users or cell.antennas):
        return f"{len(coherence)} users are more than the cell can multiplex"
    if len(periods) != len(coherence):
        return "each user needs one pilot period"
    if not all(1 <= period <= most for period, most in zip(periods, coherence, strict=True)):
        return f"the pilot periods {periods} outlast the coherence lengths {coherence}"
    if length > max(coherence) or (not cell.mid_frame_pilots and set(periods) != {length}):
        return f"a length of {length} does not fit the pilot periods {periods}"
    pilot_uses = cell.pilot_length * sum(-(-length // period) for period in periods)
    if not decision.pilot_uses == pilot_uses < length:
        return f"{decision.pilot_uses} pilot uses in {length}, where the periods take {pilot_uses}"
    return None
