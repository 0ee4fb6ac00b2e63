"""The server's life: bind, compile, serve, stop."""

import asyncio
import gc
import json
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import asdict

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dca.recording import Recorder, RecordingError
from dca_scheduler._library import __version__, describe_policies
from dca_scheduler.frames.policies.table import find_rule
from dca_scheduler.metrics import Metrics
from dca_scheduler.metrics.cell_memory import CellMemory
from dca_scheduler.request import limits
from dca_scheduler.request.errors import InvalidRequestError
from dca_scheduler.server import listeners
from dca_scheduler.server.descriptors import within_descriptors
from dca_scheduler.server.local_socket import LocalSocket
from dca_scheduler.server.logs import log
from dca_scheduler.server.servicer import CELL_SERVICE_NAME, SERVICE_NAME, Servicer
from dca_scheduler.server.settings import Settings, StartError
from dca_scheduler.server.state import ServerState
from dca_scheduler.server.warm_up import warm_up

_DRAIN_S = 6.0
_LAST_WRITES_S = 1.0
_GIL_TURN_S = 50e-6  # a slot needs it three times, and Python's own turn is ten slots long
_MOST_PENDING = 100_000
_OPTIONS = (
    ("grpc.so_reuseport", 0),  # or a second server would share a taken port in silence
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    # A fixed window bounds what one stream can pile up here.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 2**18),
    ("grpc.enable_channelz", 0),
    ("grpc.keepalive_time_ms", 30_000),  # frees the streams of a cell that vanished
    ("grpc.http2.ping_timeout_ms", 20_000),  # this, and not keepalive_timeout_ms, ends the wait
    # Past these gRPC cancels calls itself, and no metric would see it.
    ("grpc.server.max_pending_requests", _MOST_PENDING),
    ("grpc.server.max_pending_requests_hard_limit", _MOST_PENDING),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),  # or an idle cell's pings get GOAWAY
)


async def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    settings = within_descriptors(settings)
    path, mode = settings.listen_local, settings.local_mode
    with listeners.listen_locally(path, mode) if path else nullcontext() as local_listener:
        await _serve(settings, local_listener)


async def _serve(settings: Settings, local_listener: socket.socket | None) -> None:
    try:
        default_policy = find_rule(settings.default_policy).name
    except InvalidRequestError as error:
        raise StartError(str(error).replace("policy.name", "--default-policy", 1)) from None
    memory = CellMemory(settings.max_cell_memory_mib * 2**20)
    policies = [policy.name for policy in describe_policies()]
    metrics = Metrics(__version__, policies, settings.cell_expiry_s, settings.capacity(), memory)
    status = health.aio.HealthServicer()
    await _set_health(status, health_pb2.HealthCheckResponse.NOT_SERVING)
    server = grpc.aio.server(options=_OPTIONS)
    health_pb2_grpc.add_HealthServicer_to_server(status, server)
    services = (SERVICE_NAME, CELL_SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME)
    reflection.enable_server_reflection(services, server)
    serving = threading.Event()
    page = listeners.serve_metrics(metrics, settings.metrics_listen, serving.is_set)
    address = listeners.listen(server, settings)
    # Only now, so that a second server that cannot bind leaves the first one's recording alone.
    recorder = _recorder(settings)
    state = ServerState(default_policy, metrics, settings.log_frames, recorder)
    servicer = Servicer(state, settings)
    server.add_generic_rpc_handlers(servicer.services())
    servicer.metrics_address = "" if page == "off" else page
    addresses = {"listen": address, "metrics_listen": page}
    local = LocalSocket(local_listener, servicer) if local_listener else None
    log(logging.INFO, "starting", version=__version__, **asdict(settings) | addresses)
    stopping = _stop_signal(settings.supervised)
    await server.start()
    try:
        compiled = _in_daemon_thread(lambda: warm_up(settings.warm_only or ()))
        await asyncio.wait([compiled, stopping], return_when=asyncio.FIRST_COMPLETED)
        if not stopping.done():
            compiled.result()
            gc.freeze()  # a full collection would walk all of Numba, for tens of milliseconds
            sys.setswitchinterval(_GIL_TURN_S)
            servicer.is_ready.set()
            if local:
                await local.start()
            await _set_health(status, health_pb2.HealthCheckResponse.SERVING)
            serving.set()
            log(logging.INFO, "serving", **addresses)
            if settings.supervised:
                print(json.dumps(addresses), flush=True)
            await stopping
            log(logging.INFO, "stopping")
            serving.clear()
            await status.enter_graceful_shutdown()
            await asyncio.sleep(settings.drain_delay_s)  # for balancers to notice
            if local:
                local.drain()
            with suppress(TimeoutError):
                await asyncio.wait_for(servicer.drain(), _DRAIN_S)
    finally:
        await server.stop(_LAST_WRITES_S)


def _recorder(settings: Settings) -> Recorder | None:
    """Append, so that a restart keeps what led up to it."""
    if settings.record is None:
        return None
    try:
        return Recorder(settings.record, settings.record_limit_mib * 2**20, append=True)
    except RecordingError as error:
        raise StartError(str(error)) from None


async def _set_health(status: health.aio.HealthServicer, state: int) -> None:
    for service in ("", SERVICE_NAME, CELL_SERVICE_NAME):
        await status.set(service, state)


def _stop_signal(supervised: bool) -> asyncio.Future[None]:
    loop = asyncio.get_running_loop()
    stopping: asyncio.Future[None] = loop.create_future()

    def stop(*_: object) -> None:
        if not stopping.done():
            stopping.set_result(None)

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    if supervised:
        _in_daemon_thread(_read_input_to_end).add_done_callback(stop)
    return stopping


def _read_input_to_end() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass


def _in_daemon_thread(work: Callable[[], None]) -> asyncio.Future[None]:
    """Unlike `asyncio.to_thread`, this does not keep a stopping process alive."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(done)
