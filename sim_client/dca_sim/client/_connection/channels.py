"""gRPC channels with the options that a cell needs."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dca_sim.client._errors import SchedulerError, SimError

SERVICE = "dca.v1.SchedulerService"
SERVING = health_pb2.HealthCheckResponse.SERVING
HEALTH_REQUEST = health_pb2.HealthCheckRequest(service=SERVICE)
POLL_S = 0.05
MOST_ANSWER_BYTES = 64 * 2**20
STREAM = f"/{SERVICE}/ScheduleStream"

# A stream stays on one replica, so cells spread out by each picking one of a name's addresses at
# random. A spare stream goes to whichever connects first, which a frozen replica never does.
_AT_RANDOM = json.dumps({"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": True}}]})
_FIRST_TO_CONNECT = json.dumps({"loadBalancingConfig": [{"round_robin": {}}]})
_OPTIONS = (
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.enable_http_proxy", 0),  # with http_proxy set, even loopback would go to the proxy
    ("grpc.max_receive_message_length", MOST_ANSWER_BYTES),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),  # gRPC's own cap is two minutes
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 5000),  # this, and not keepalive_timeout_ms, ends the wait
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),  # or a new client inherits an old one's back-off
)
_File = str | os.PathLike[str] | None


@dataclass(frozen=True, kw_only=True)
class Tls:
    """PEM files. Without `ca`, the usual public roots are trusted; `cert` is for mutual TLS."""

    ca: _File = None
    cert: _File = None
    key: _File = None
    server_name: str | None = None  # the name on the certificate, if the address has another


_LAST_READ: WeakKeyDictionary[Tls, tuple[bytes | None, ...]] = WeakKeyDictionary()


def read_pems(tls: Tls | None) -> tuple[bytes | None, ...]:
    if tls is None:
        return ()
    if (tls.cert is None) != (tls.key is None):
        raise SimError("a client certificate and its key must be given together")
    return tuple(map(_read_pem, (tls.ca, tls.key, tls.cert)))


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    """In the middle of a renewal, the files that were last read whole stand in."""
    try:
        _LAST_READ[tls] = read_pems(tls)
    except SimError:
        if tls not in _LAST_READ:
            raise
    return grpc.ssl_channel_credentials(*_LAST_READ[tls])


def _read_pem(path: _File) -> bytes | None:
    if path is None:
        return None
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise SimError(f"cannot read {path}: {error.strerror}") from None
    if b"-----BEGIN" not in content:
        raise SimError(f"{path} is no PEM file")
    return content


def split_addresses(addresses: str | Sequence[str]) -> list[str]:
    if isinstance(addresses, str):
        is_grpcs_own_list = addresses.startswith(("ipv4:", "ipv6:"))
        addresses = [addresses] if is_grpcs_own_list else addresses.split(",")
    if not (found := [address.strip() for address in addresses if address.strip()]):
        raise SimError("no server address is given")
    if found[0].startswith(("http://", "https://")):
        raise SimError(f"the address {found[0]} must be HOST:PORT, without the scheme")
    return found


def local_path(address: str) -> str | None:
    """`local:50051` is a host of that name."""
    scheme, _, path = address.partition(":")
    return path if scheme == "local" and path and not path.isdigit() else None


def _options(tls: Tls | None, is_spare: bool) -> list[tuple[str, int | str]]:
    name, balancing = tls and tls.server_name, _FIRST_TO_CONNECT if is_spare else _AT_RANDOM
    override = [("grpc.ssl_target_name_override", name)] if name else []
    return [*_OPTIONS, ("grpc.service_config", balancing), *override]


def open_channel(address: str, tls: Tls | None = None, is_spare: bool = False) -> grpc.Channel:
    if tls is None:
        return grpc.insecure_channel(address, _options(tls, is_spare))
    return grpc.secure_channel(address, _credentials(tls), _options(tls, is_spare))


def open_async_channel(address: str, tls: Tls | None, is_spare: bool) -> grpc.aio.Channel:
    if tls is None:
        return grpc.aio.insecure_channel(address, _options(tls, is_spare))
    return grpc.aio.secure_channel(address, _credentials(tls), _options(tls, is_spare))


def health_fault(channel: grpc.Channel, timeout_s: float) -> str | None:
    try:
        reply = health_pb2_grpc.HealthStub(channel).Check(HEALTH_REQUEST, timeout=timeout_s)
    except grpc.RpcError as error:
        return error.details() or error.code().name
    return None if reply.status == SERVING else "it is not serving"


def not_serving(addresses: Sequence[str], timeout_s: float, fault: str) -> SchedulerError:
    message = f"no scheduler at {', '.join(addresses)} after {timeout_s:g} s: {fault}"
    return SchedulerError(grpc.StatusCode.UNAVAILABLE, message)


def wait_until_serving(channel: grpc.Channel, address: str, timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    while fault := health_fault(channel, timeout_s):
        if time.monotonic() > deadline_s:
            raise not_serving([address], timeout_s, fault)
        time.sleep(POLL_S)
