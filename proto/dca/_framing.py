"""The local socket's framing: each message comes after its length, as a varint."""

from functools import lru_cache

_LONGEST_PREFIX = 10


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
        received, size = self.received, 0
        for place, byte in enumerate(received):
            size |= (byte & 0x7F) << 7 * place
            if size > self._most_bytes or place == _LONGEST_PREFIX:
                raise OversizedError(f"a message's length is over {self._most_bytes} bytes")
            if byte < 0x80:
                if len(received) < (end := place + 1 + size):
                    return None
                message = bytes(received[place + 1 : end])
                del received[:end]
                return message
        return None
