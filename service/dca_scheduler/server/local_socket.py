"""The same requests and cell streams on a Unix socket, which is quicker than gRPC."""

import asyncio
import math
import select
import socket
from collections.abc import Coroutine
from functools import partial
from typing import Any, cast

from grpc import StatusCode

from dca._framing import Messages, OversizedError, framed
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler.kernels.budget import UNLIMITED
from dca_scheduler.request import limits
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.listeners import BACKLOG
from dca_scheduler.server.local_cell import LAST_WRITES_S, LocalCell
from dca_scheduler.server.servicer import Servicer

_TURN = 16  # messages of one peer, before the others get theirs


def _has_hung_up(descriptor: int) -> bool:
    """The event loop cannot tell, since it reads nothing while a search runs."""
    poll = select.poll()
    poll.register(descriptor, select.POLLHUP)
    return bool(poll.poll(0))


class LocalSocket:
    def __init__(self, listener: socket.socket, servicer: Servicer) -> None:
        self._listener, self._servicer = listener, servicer
        self._peers: set[_Peer] = set()

    async def start(self) -> None:
        """Peers that came earlier have waited in the backlog."""
        self._server = await asyncio.get_running_loop().create_unix_server(
            lambda: _Peer(self._servicer, self._peers), sock=self._listener, backlog=BACKLOG
        )

    def drain(self) -> None:
        self._server.close()
        for peer in [*self._peers]:
            peer.stop()


class _Peer(asyncio.Protocol):
    """It counts as a stream. Nothing is read while a search runs or answers are not being taken."""

    def __init__(self, servicer: Servicer, peers: set["_Peer"]) -> None:
        self._servicer, self._state, self._peers = servicer, servicer.state, peers
        self._describe = servicer.description
        self._messages = Messages(limits.MESSAGE_BYTES)
        self._search: asyncio.Task[bytes] | None = None
        self._cell: LocalCell | None = None  # once the peer has asked to run one
        self._is_backed_up = self._is_stopping = self._is_paused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if reason := self._servicer.lack_of("streams"):
            return self._refuse(reason)
        self._peers.add(self)
        self._state.metrics.in_use["streams"] += 1
        return None

    def connection_lost(self, _error: Exception | None) -> None:
        if self._cell is None:
            self._leave()
        else:
            self._cell.start(self._leave)

    def _leave(self) -> None:
        self._state.metrics.in_use["streams"] -= self in self._peers
        self._peers.discard(self)

    def data_received(self, data: bytes) -> None:
        if self._messages.is_one(data) and not self._is_paused:
            self._reply(data[2:])
            if not (self._search or self._is_backed_up):
                return
        else:
            self._messages.received += data
        self._answer()

    def pause_writing(self) -> None:
        self._is_backed_up = True

    def resume_writing(self) -> None:
        self._is_backed_up = False
        asyncio.get_running_loop().call_soon(self._answer)

    def stop(self) -> None:
        self._is_stopping = True
        if self._cell is not None:
            self._cell.stop()
        elif self._search is None:
            self._end(StatusCode.UNAVAILABLE, "the server is stopping")

    def _answer(self) -> None:
        for _ in range(_TURN):
            if self._search or self._is_backed_up or self._transport.is_closing():
                break
            try:
                message = self._messages.take()
            except OversizedError as error:
                return self._refuse(str(error))
            if message is None:
                return self._pause(False)
            self._reply(message)
        else:
            asyncio.get_running_loop().call_soon(self._answer)
        return self._pause(True)

    def _reply(self, message: bytes) -> None:
        exchange = Exchange(self._state, message, self._describe)
        if exchange.opens_cell:
            return self._hand_over()
        if exchange.is_slow:
            threads = self._servicer.search_threads
            has_left = partial(_has_hung_up, self._transport.get_extra_info("socket").fileno())
            return self._wait_for(threads.respond(exchange, math.inf, has_left=has_left))
        return self._transport.write(framed(exchange.respond(UNLIMITED)))

    def _hand_over(self) -> None:
        """The cell's thread gets the connection once the transport has written all, and let go."""
        try:
            peer = self._transport.get_extra_info("socket").dup()
        except OSError as error:
            return self._refuse(f"the server cannot open another cell: {error.strerror}")
        self._cell = LocalCell(self._state, peer, bytes(self._messages.received))
        self._messages.received.clear()
        self._transport.write(framed(b""))
        return self._transport.close()

    def _wait_for(self, search: Coroutine[Any, Any, bytes]) -> None:
        self._search = asyncio.create_task(search)
        self._search.add_done_callback(self._end_search)

    def _pause(self, is_paused: bool) -> None:
        if is_paused != self._is_paused and not self._transport.is_closing():
            self._is_paused = is_paused
            (self._transport.pause_reading if is_paused else self._transport.resume_reading)()

    def _end_search(self, search: asyncio.Task[bytes]) -> None:
        self._search = None
        if not (search.cancelled() or self._transport.is_closing()):
            self._transport.write(framed(search.result()))
            (self.stop if self._is_stopping else self._answer)()

    def _refuse(self, reason: str) -> None:
        self._state.note_refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
        self._end(StatusCode.RESOURCE_EXHAUSTED, reason)

    def _end(self, code: StatusCode, reason: str) -> None:
        """An error with no `compute_ns` is the connection's last word."""
        if not self._transport.is_closing():
            last = pb.ScheduleResponse(error=pb.Error(code=code.value[0], message=reason))
            self._transport.write(framed(last.SerializeToString()))
            self._transport.close()
            asyncio.get_running_loop().call_later(LAST_WRITES_S, self._transport.abort)
