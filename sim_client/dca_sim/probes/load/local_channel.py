"""The local socket for a lane, with the face of gRPC's stream call."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from dca._framing import Messages, framed
from dca.v1 import scheduler_pb2 as pb
from dca.v1.cell_pb2 import SlotSchedule
from dca_sim.client._cell.streams import RUN_LOCALLY, SEND_BUFFER_BYTES, check_opening
from dca_sim.client._connection.channels import MOST_ANSWER_BYTES
from dca_sim.client._connection.failover import too_late
from dca_sim.client._errors import STREAM_ENDED, SchedulerError, refusal_of

_LONGEST_LAST_WORD = 128  # bytes; longer replies need not be parsed to know that they are none


def local_replies(
    path: str, is_cell: bool, messages: Iterator[bytes], timeout: float
) -> Iterator[bytes]:
    replies = _replies(path, chain([RUN_LOCALLY] * is_cell, messages), timeout)
    for reply in islice(replies, is_cell):
        check_opening(reply)
    kind = SlotSchedule if is_cell else pb.ScheduleResponse
    for reply in replies:
        if len(reply) < _LONGEST_LAST_WORD and not (read := kind.FromString(reply)).compute_ns:
            raise refusal_of(read.error)
        yield reply


def _replies(path: str, messages: Iterator[bytes], timeout: float) -> Iterator[bytes]:
    deadline_s, replies = time.monotonic() + timeout, Messages(MOST_ANSWER_BYTES)
    with socket.socket(socket.AF_UNIX) as peer:
        try:
            peer.settimeout(max(timeout, 1e-3))
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
            peer.connect(path)
            threading.Thread(target=_send, args=(peer.dup(), messages), daemon=True).start()
            while data := peer.recv(2**16):
                replies.received += data
                yield from iter(replies.take, None)
                peer.settimeout(max(deadline_s - time.monotonic(), 1e-3))
        except TimeoutError:
            raise too_late() from None
        except OSError:
            raise SchedulerError(*STREAM_ENDED) from None
        finally:
            with suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)  # wakes the sender


def _send(peer: socket.socket, messages: Iterator[bytes]) -> None:
    with peer, suppress(OSError):
        for message in messages:
            peer.sendall(framed(message))
        peer.shutdown(socket.SHUT_WR)
