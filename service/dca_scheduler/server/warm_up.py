"""Compiling kernels before the first request."""

import math
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import numpy as np

from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.kernels.first_calls import allowance, is_cached
from dca_scheduler.kernels.insides import CAN_CACHE
from dca_scheduler.metrics import Metrics
from dca_scheduler.request.settings import listed_name
from dca_scheduler.server.cell_stream import CellStream
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.state import ServerState
from dca_scheduler.wire.slot_answer import answer_report

_SLOTS, _CELLS, _ESTIMATES, _BRIEF = "slots", "cells", "estimates", "brief"
_LIKE_A_PLUGIN = "sus"  # it needs all the kernels that one may


def warm_up(only: Sequence[str] = ()) -> None:
    """Send requests down the real path, so that the signatures are the same.

    `only` names what will be asked, and leaves the rest for later: `slots`, `cells`, or policies,
    with `estimates` if they get ages. With `brief`, what can be interpreted is never compiled.
    """
    allowance.seconds = allowance.users = math.inf if _BRIEF in only else 0
    names = {listed_name(name) for name in only or (*BUILT_IN, _SLOTS, _CELLS)}
    is_long = _CELLS in names and len(names) > 1 and CAN_CACHE and not is_cached(answer_report)
    with _compiling_cells_apart() if is_long else nullcontext():
        _send_requests(names - {_CELLS}, is_all=not only)
    if _CELLS in names:
        _run_cell()


@contextmanager
def _compiling_cells_apart() -> Iterator[None]:
    """They take as long as all the rest, so a second process fills their cache meanwhile. Should
    it fail, they are compiled here afterwards."""
    command = [sys.executable, "-P", "-m", "dca_scheduler", "--compile-only", "--warm-only", _CELLS]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet):
        yield


def _send_requests(names: set[str], is_all: bool) -> None:
    request = pb.ScheduleRequest(
        cell=pb.Cell(antennas=2),
        users=pb.Users(id=[1, 2], queue_bits=[1e3, 1e3], coherence=[50, 50], served_rate=[1, 1]),
        channel=pb.Channel(complex64=np.eye(2, dtype="<c8").tobytes()),
    )
    for policy in sorted(names - {_SLOTS, _ESTIMATES, _BRIEF}):
        for is_aged in [False, True] if is_all else [_ESTIMATES in names]:
            request.users.channel_age[:] = [1, 1] * is_aged
            _send(request, policy if policy in BUILT_IN else _LIKE_A_PLUGIN)
    if _SLOTS in names:
        request.slot.CopyFrom(pb.Slot(prbs=4, symbols=13, soundings=1))
        _send(request, "adaptive")  # every policy has the same kernel


def _run_cell() -> None:
    entries = np.ones(2, "<c8").tobytes()
    report = cell_pb2.SlotReport(
        config=cell_pb2.CellConfig(antennas=2, prbs=4),
        ues=[cell_pb2.UeConfig()],
        harq=cell_pb2.HarqFeedback(ue=[0], process=[0], result=[cell_pb2.HARQ_RESULT_ACK]),
        buffers=cell_pb2.Buffers(ue=[0], bits=[1000]),
        csi=[cell_pb2.Csi(precoder=entries)],
        srs=[cell_pb2.Srs(channel=entries)],
        downlink=cell_pb2.Downlink(symbols=12),
        explain=True,
    )
    stream = CellStream(ServerState("adaptive", Metrics("", BUILT_IN, 0, {})))
    schedule = cell_pb2.SlotSchedule.FromString(stream.respond(report.SerializeToString()))
    if schedule.HasField("error"):
        raise RuntimeError(f"a cell stream failed on a test report: {schedule.error.message}")


def _send(request: pb.ScheduleRequest, policy: str) -> None:
    state = ServerState(policy, Metrics("", BUILT_IN, 0, {}))
    exchange = Exchange(state, request.SerializeToString())
    exchange.respond(UNLIMITED)
    if exchange.error is not None:
        raise RuntimeError(f"the policy {policy} failed on a test request: {exchange.error[1]}")
