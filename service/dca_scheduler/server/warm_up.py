"""Compiling every kernel before the first request."""

from itertools import product

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.metrics import Metrics
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.state import ServerState
from dca_scheduler.slots.policies import SLOT_RULES


def warm_up() -> None:
    """Send one request of each policy down the real path, so that the signatures are the same."""
    request = pb.ScheduleRequest(
        cell=pb.Cell(antennas=2),
        users=pb.Users(id=[1, 2], queue_bits=[1e3, 1e3], coherence=[50, 50], served_rate=[1, 1]),
        channel=pb.Channel(complex64=np.eye(2, dtype="<c8").tobytes()),
    )
    uncounted = Metrics("", BUILT_IN, 0, {})
    plain = request.SerializeToString()
    request.users.channel_age.extend([1, 1])
    requests = [*product(BUILT_IN, (plain, request.SerializeToString()))]
    request.slot.CopyFrom(pb.Slot(prbs=4, symbols=13, soundings=1))
    for name, message in requests + [(name, request.SerializeToString()) for name in SLOT_RULES]:
        exchange = Exchange(ServerState(name, uncounted), message)
        exchange.respond(UNLIMITED)
        if exchange.error is not None:
            raise RuntimeError(f"the policy {name} failed on a test request: {exchange.error[1]}")
