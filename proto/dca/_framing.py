"""The local socket's framing: each message comes after its length, as a varint."""

_LONGEST_PREFIX = 10


class OversizedError(Exception):
    """A length is over the limit. Nothing after it can be read."""


def framed(message: bytes) -> bytes:
    size, prefix = len(message), bytearray()
    while size > 0x7F:
        prefix.append(size & 0x7F | 0x80)
        size >>= 7
    prefix.append(size)
    return bytes(prefix) + message


class Messages:
    """Bytes go in as they come, and whole messages come out."""

    def __init__(self, most_bytes: int) -> None:
        self.received = bytearray()
        self._most_bytes = most_bytes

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
