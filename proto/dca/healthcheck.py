"""`python -m dca.healthcheck ADDRESS` exits 0 if a server without TLS says SERVING.

It is in this package so that a container's probe does not load the scheduler.
"""

import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc


def _main(address: str = "127.0.0.1:50051") -> None:
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 3)
        except grpc.RpcError as error:
            sys.exit(error.details())
    if reply.status != health_pb2.HealthCheckResponse.SERVING:
        sys.exit("not serving")


if __name__ == "__main__":
    _main(*sys.argv[1:2])
