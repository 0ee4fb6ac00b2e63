"""Asking replicas whether they serve, and what. Each try has a connection of its own, which has no
back-off to sit out and looks the name up afresh."""

import time
from collections.abc import Iterator

import grpc

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from dca_sim.client._connection.channels import (
    Tls,
    health_fault,
    local_path,
    not_serving,
    open_channel,
)
from dca_sim.client._connection.failover import Failover
from dca_sim.client._connection.local import local_description
from dca_sim.client._errors import SchedulerError, error_of

_FIRST_TRY_S, _LONGEST_TRY_S, _LONGER = 0.5, 5.0, 1.2
_DESCRIBE_S = 10.0


def _tries(failover: Failover, timeout_s: float) -> Iterator[float]:
    """Yield each try's time. The first are short, so that a frozen replica is soon passed by."""
    deadline_s, try_s = time.monotonic() + timeout_s, _FIRST_TRY_S
    while True:
        started_s = time.monotonic()
        yield try_s
        if time.monotonic() > deadline_s:
            return
        if time.monotonic() - started_s > try_s / 2:
            try_s = min(_LONGER * try_s, _LONGEST_TRY_S)
        failover.move_on()


def readiness(failover: Failover, tls: Tls | None, timeout_s: float) -> Iterator[bool]:
    """Yield whether each try found a replica serving, and raise when the time is up."""
    for try_s in _tries(failover, timeout_s):
        fault = _fault_of(failover.address, tls, try_s)
        yield fault is None
    raise not_serving(failover.addresses, timeout_s, fault or "")


def _fault_of(address: str, tls: Tls | None, timeout_s: float) -> str | None:
    if not local_path(address):
        with open_channel(address, tls) as channel:
            return health_fault(channel, timeout_s)
    try:
        local_description(address, timeout_s)
    except SchedulerError as error:
        return error.message
    return None


def describe(failover: Failover, tls: Tls | None) -> pb.DescribeResponse:
    refused = set()
    for try_s in _tries(failover, _DESCRIBE_S):
        try:
            return _description(failover.address, tls, try_s)
        except SchedulerError as error:
            failure = error
        if failure.code != grpc.StatusCode.DEADLINE_EXCEEDED:
            refused.add(failover.address)
        if refused >= set(failover.addresses):
            break
    raise failure


def _description(address: str, tls: Tls | None, timeout_s: float) -> pb.DescribeResponse:
    if local_path(address):
        return local_description(address, timeout_s)
    with open_channel(address, tls) as channel:
        try:
            return SchedulerServiceStub(channel).Describe(pb.DescribeRequest(), timeout=timeout_s)
        except grpc.RpcError as error:
            raise error_of(error) from None
