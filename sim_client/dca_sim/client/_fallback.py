"""A decision made without the service."""

import math

from dca.v1 import scheduler_pb2 as pb

FALLBACK_POLICY = "fallback"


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
    snr_db = users.snr_db[user] if users.snr_db else math.nan
    if math.isnan(snr_db):
        snr_db = cell.snr_db if cell.HasField("snr_db") else 15.0
    return pb.Decision(
        mode=pb.MODE_SINGLE_USER,
        user_ids=[users.id[user]],
        frame_length=in_whole_steps(cell.single_user_frame_length or 10),
        rate=[min(math.log2(1 + 10 ** (snr_db / 10)), cell.max_rate or math.inf)],
    )
