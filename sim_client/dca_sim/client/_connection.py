"""gRPC channels with the options that a cell needs."""

import time

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dca_sim.client._errors import SchedulerError

SERVICE = "dca.v1.SchedulerService"
OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # with http_proxy set, even loopback would go to the proxy
    ("grpc.lb_policy_name", "round_robin"),  # or all of a DNS name's traffic goes to one replica
    ("grpc.max_receive_message_length", 64 * 2**20),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),  # gRPC's own cap is two minutes
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),  # or a new client inherits an old one's back-off
)
_POLL_S = 0.05


def open_channel(address: str) -> grpc.Channel:
    return grpc.insecure_channel(address, OPTIONS)


def wait_until_serving(channel: grpc.Channel, address: str, timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    request = health_pb2.HealthCheckRequest(service=SERVICE)
    code, cause = grpc.StatusCode.UNAVAILABLE, "it is not serving yet"
    while (left_s := deadline_s - time.monotonic()) > 0:
        try:
            reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=max(left_s, 0.1))
            if reply.status == health_pb2.HealthCheckResponse.SERVING:
                return
        except grpc.RpcError as error:
            cause = error.details() or error.code().name
        time.sleep(_POLL_S)
    raise SchedulerError(code, f"no scheduler at {address} after {timeout_s:g} s: {cause}")
