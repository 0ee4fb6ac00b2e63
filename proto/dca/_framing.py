"""The local socket's framing: each message comes after its length, as a varint."""

import socket
from collections.abc import Iterator
from functools import lru_cache

_LONGEST_PREFIX = 10
_FIRST_STORE_BYTES, _MOST_KEPT_BYTES = 2**16, 2**22


class OversizedError(Exception):
    """A length is over the limit. Nothing after it can be read."""


@lru_cache(maxsize=4096)
def varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def framed(message: bytes) -> bytes:
    return varint(len(message)) + message


class Messages:
    """Bytes go in as they come, and whole messages come out."""

    def __init__(self, most_bytes: int) -> None:
        self.received = bytearray()
        self._most_bytes = most_bytes

    def is_one(self, data: bytes) -> bool:
        """Whether newly come bytes are the usual: just one message, of 128 bytes to 16 KiB."""
        size = len(data) - 2
        return 0x80 <= size < 0x4000 and not self.received and data.startswith(varint(size))

    def take(self) -> bytes | None:
        start, end = _extent(self.received, self._most_bytes)
        if end > len(self.received):
            return None
        with memoryview(self.received) as view:
            message = bytes(view[start:end])
        del self.received[:end]
        return message


def _extent(received: bytearray | memoryview, most_bytes: int) -> tuple[int, int]:
    """Return where the first message starts and ends, as far as can be told yet."""
    size = 0
    for place, byte in enumerate(received):
        size |= (byte & 0x7F) << 7 * place
        if size > most_bytes or place == _LONGEST_PREFIX:
            raise OversizedError(f"a message's length is over {most_bytes} bytes")
        if byte < 0x80:
            return place + 1, place + 1 + size
    return 0, len(received) + 1


def messages_from(peer: socket.socket, unread: bytes, most_bytes: int) -> Iterator[memoryview]:
    """Wait for each message, and copy none. One is valid until the next is asked for."""
    store = memoryview(bytearray(unread.ljust(_FIRST_STORE_BYTES)))
    first, filled = 0, len(unread)
    while True:
        start, end = _extent(store[first:filled], most_bytes)
        if first + end <= filled:
            yield store[first + start : first + end].toreadonly()
            first += end
            continue
        if first == filled and len(store) > _MOST_KEPT_BYTES:
            store, first, filled = memoryview(bytearray(_FIRST_STORE_BYTES)), 0, 0
        elif first and (first + end > len(store) or first == filled):
            store[: filled - first], first, filled = store[first:filled], 0, filled - first
        elif filled == len(store):  # it grows with what has come, and not with what was announced
            store = memoryview(bytearray(store) + bytes(min(filled, end - filled)))
        if not (count := peer.recv_into(store[filled:])):
            return
        filled += count
