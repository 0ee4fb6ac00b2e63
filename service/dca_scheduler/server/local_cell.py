"""A cell stream on the local socket. Its own thread waits on the socket, with no event loop."""

import asyncio
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from grpc import StatusCode

from dca._framing import OversizedError, framed, messages_from
from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import Error
from dca_scheduler.request import limits
from dca_scheduler.server.cell_stream import CellStream
from dca_scheduler.server.state import ServerState

LAST_WRITES_S = 1.0  # for a peer that has stopped reading
_SEND_BUFFER_BYTES = 2**21  # or as much as the system allows


class LocalCell:
    def __init__(self, state: ServerState, peer: socket.socket, unread: bytes) -> None:
        self._state, self._peer, self._unread = state, peer, unread
        self._loop, self._is_stopping = asyncio.get_running_loop(), False

    def start(self, on_end: Callable[[], None]) -> None:
        """`on_end` is called on the event loop."""
        self._on_end = on_end
        try:
            threading.Thread(target=self._run, name="cell", daemon=True).start()
        except RuntimeError:
            self._refuse("the system has no thread for another cell")
            self._end()

    def stop(self) -> None:
        self._is_stopping = True
        self._shut(socket.SHUT_RD)
        self._loop.call_later(LAST_WRITES_S, self._shut, socket.SHUT_RDWR)

    def _shut(self, how: int) -> None:
        with suppress(OSError):
            self._peer.shutdown(how)

    def _run(self) -> None:
        stream = CellStream(self._state)
        try:
            self._answer_all(stream)
        except (OversizedError, MemoryError) as error:
            self._refuse(str(error) or "the system has no memory for the report")
        except OSError:
            pass  # the peer has gone
        finally:
            stream.close()
            self._loop.call_soon_threadsafe(self._end)

    def _answer_all(self, stream: CellStream) -> None:
        peer = self._peer
        peer.setblocking(True)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        for report in messages_from(peer, self._unread, limits.MESSAGE_BYTES):
            peer.sendall(framed(stream.respond_on_own_thread(report)))
            if self._is_stopping:
                break
        if self._is_stopping:
            self._say_last(StatusCode.UNAVAILABLE, "the server is stopping")

    def _refuse(self, reason: str) -> None:
        self._state.note_refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
        self._say_last(StatusCode.RESOURCE_EXHAUSTED, reason)

    def _say_last(self, code: StatusCode, reason: str) -> None:
        last = pb.SlotSchedule(error=Error(code=code.value[0], message=reason))
        with suppress(OSError):
            self._peer.settimeout(LAST_WRITES_S)
            self._peer.sendall(framed(last.SerializeToString()))

    def _end(self) -> None:
        self._peer.close()  # here, so that `stop` never meets a descriptor that was used again
        self._on_end()
