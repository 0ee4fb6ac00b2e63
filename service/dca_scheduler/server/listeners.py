"""Opening the gRPC port, the local socket and the metrics page."""

import logging
import os
import re
import socket
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

from dca_scheduler.metrics import Metrics
from dca_scheduler.server.logs import log
from dca_scheduler.server.priority import lower_priority
from dca_scheduler.server.settings import Settings, StartError, split_address
from dca_scheduler.server.tls import credentials_of

BACKLOG = 1024


def listen(server: grpc.aio.Server, settings: Settings) -> str:
    """Bind the service's address, and return it with the port that it got."""
    address = settings.listen
    is_unix = address.startswith("unix:")
    credentials, is_local = credentials_of(settings), True
    try:
        if is_unix:
            _probe_unix(address.removeprefix("unix:").removeprefix("//"))
        else:
            host, port = split_address("--listen", address)
            is_local = _probe_tcp(host, port)
            address = f"{host}:{port}"
        with _creating_with(_mode_of(settings.local_mode)):
            if credentials is None:
                port = server.add_insecure_port(address)
            else:
                port = server.add_secure_port(address, credentials)
    except (OSError, RuntimeError, UnicodeError) as error:
        raise StartError(f"cannot listen on {address}: {_cause(error)}") from None
    if not is_local and credentials is None:
        log(logging.WARNING, "listening beyond loopback without TLS", listen=address)
    return address if is_unix else f"{host}:{port}"


def _mode_of(text: str) -> int:
    if not re.fullmatch("0?[0-7]{3}", text):
        raise StartError(f"--local-mode is {text!r}; it must be three octal digits, such as 660")
    return int(text, 8)


@contextmanager
def _creating_with(mode: int) -> Iterator[None]:
    """gRPC binds and listens in one step, so a chmod afterwards would leave a gap."""
    usual = os.umask(0o777 & ~mode)
    try:
        yield
    finally:
        os.umask(usual)


@contextmanager
def listen_locally(path: Path, mode: str) -> Iterator[socket.socket]:
    """Nobody can connect before the socket has its mode. Its file is removed afterwards."""
    permissions = _mode_of(mode)
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            with suppress(FileNotFoundError):
                if not stat.S_ISSOCK(path.lstat().st_mode):
                    raise OSError("a file that is no socket is there")
                _probe_unix(str(path))
                path.unlink()
            listener.bind(str(path))
            path.chmod(permissions)
            listener.listen(BACKLOG)
            ours = path.lstat()
        except OSError as error:
            raise StartError(f"cannot listen on {path}: {_cause(error)}") from None
        try:
            yield listener
        finally:
            with suppress(OSError):  # a successor may have bound the path while we drained
                if (now := path.lstat()).st_ino == ours.st_ino and now.st_mtime == ours.st_mtime:
                    path.unlink()


def serve_metrics(metrics: Metrics, address: str, is_serving: Callable[[], bool]) -> str:
    if address == "off":
        return address
    host, port = split_address("--metrics-listen", address)
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    try:
        page, _thread = start_http_server(port, host.strip("[]"), registry)
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot serve metrics on {address}: {_cause(error)}") from None
    page.set_app(partial(_with_readiness, page.get_app(), is_serving))
    return f"{host}:{page.server_port}"


def _with_readiness(page: Any, is_serving: Callable[[], bool], request: Any, reply: Any) -> Any:
    """`/ready` is the health check, for probes that cannot speak gRPC with TLS."""
    if request["PATH_INFO"] != "/ready":
        lower_priority()  # each request has a thread of its own
        return page(request, reply)
    status, word = ("200 OK", b"SERVING") if is_serving() else ("503 Unavailable", b"NOT_SERVING")
    reply(status, [("Content-Type", "text/plain")])
    return [word]


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _probe_tcp(host: str, port: int) -> bool:
    """Bind once ourselves, since gRPC does not say why it fails. True: this is loopback."""
    family, *_, address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(address)
    return ip_address(address[0]).is_loopback


def _probe_unix(path: str) -> None:
    """Refuse a socket that is in use: gRPC would unlink it, and take over in silence."""
    with socket.socket(socket.AF_UNIX) as probe, suppress(FileNotFoundError, ConnectionError):
        probe.setblocking(False)  # or a full backlog would hold us
        with suppress(BlockingIOError):
            probe.connect(path)
        raise OSError("Address already in use")
