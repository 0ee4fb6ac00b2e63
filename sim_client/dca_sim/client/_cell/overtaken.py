"""A schedule is older than the host's latest news, which may have overtaken parts of it."""

import math
from collections.abc import Iterator

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.ledger import Ledger
from dca_sim.client._cell.schedules import Schedule


def without_ended(schedule: Schedule, later: list[pb.SlotReport], ledger: Ledger) -> Schedule:
    """Leave out the UEs and TBs that the host has since reported gone, acknowledged or not sent."""
    released = {ue for report in later for ue in report.released}
    if not (released or schedule.abandoned):
        return schedule
    ended = {key for report in later for key in _ended_blocks(report.harq, ledger)}
    lost = (block for block in schedule.abandoned if block[:2] not in ended)
    for grant in schedule.grants:
        if grant.ue in released and grant.transmission == 1:
            ledger.withdraw(grant.ue, grant.process)  # in case the release is refused
    return schedule._replace(
        abandoned=[block for block in lost if block.ue not in released],
        grants=[grant for grant in schedule.grants if grant.ue not in released],
        sound=[ue for ue in schedule.sound if ue not in released],
    )


def _ended_blocks(harq: pb.HarqFeedback, ledger: Ledger) -> Iterator[tuple[int, int]]:
    for ue, process, result, slot in zip(
        harq.ue, harq.process, harq.result, harq.slot, strict=False
    ):
        first_slot = ledger.handed_back.get((ue, process), math.inf)
        is_acknowledged = result == pb.HARQ_RESULT_ACK and slot >= first_slot
        if is_acknowledged or (result == pb.HARQ_RESULT_NOT_SENT and slot == first_slot):
            yield ue, process
