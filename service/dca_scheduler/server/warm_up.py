"""Compiling kernels before the first request."""

import math
from collections.abc import Sequence

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.kernels.first_calls import allowance
from dca_scheduler.metrics import Metrics
from dca_scheduler.request.settings import listed_name
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.state import ServerState

_SLOTS, _ESTIMATES, _BRIEF = "slots", "estimates", "brief"
_LIKE_A_PLUGIN = "sus"  # it needs all the kernels that one may


def warm_up(only: Sequence[str] = ()) -> None:
    """Send requests down the real path, so that the signatures are the same.

    `only` names what will be asked, and leaves the rest for later: `slots`, or policies, with
    `estimates` if they get ages. With `brief`, what can be interpreted is never compiled.
    """
    allowance.seconds = allowance.users = math.inf if _BRIEF in only else 0
    names = {listed_name(name) for name in only or (*BUILT_IN, _SLOTS)}
    request = pb.ScheduleRequest(
        cell=pb.Cell(antennas=2),
        users=pb.Users(id=[1, 2], queue_bits=[1e3, 1e3], coherence=[50, 50], served_rate=[1, 1]),
        channel=pb.Channel(complex64=np.eye(2, dtype="<c8").tobytes()),
    )
    for policy in sorted(names - {_SLOTS, _ESTIMATES, _BRIEF}):
        for is_aged in [_ESTIMATES in names] if only else [False, True]:
            request.users.channel_age[:] = [1, 1] * is_aged
            _send(request, policy if policy in BUILT_IN else _LIKE_A_PLUGIN)
    if _SLOTS in names:
        request.slot.CopyFrom(pb.Slot(prbs=4, symbols=13, soundings=1))
        _send(request, "adaptive")  # every policy has the same kernel


def _send(request: pb.ScheduleRequest, policy: str) -> None:
    state = ServerState(policy, Metrics("", BUILT_IN, 0, {}))
    exchange = Exchange(state, request.SerializeToString())
    exchange.respond(UNLIMITED)
    if exchange.error is not None:
        raise RuntimeError(f"the policy {policy} failed on a test request: {exchange.error[1]}")
