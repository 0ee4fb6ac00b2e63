"""The server's settings."""

from dataclasses import dataclass


class StartError(Exception):
    """The server cannot start. The message is one line that says why."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: str
    metrics_listen: str
    default_policy: str
    cell_expiry_s: float
    supervised: bool


def split_address(flag: str, address: str) -> tuple[str, int]:
    host, colon, port = address.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise StartError(f"{flag} is {address!r}; it must be HOST:PORT, with a port up to 65535")
    return host or "0.0.0.0", int(port)
