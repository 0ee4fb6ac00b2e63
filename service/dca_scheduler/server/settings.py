"""The server's settings."""

from dataclasses import dataclass
from pathlib import Path


class StartError(Exception):
    """The server cannot start. The message is one line that says why."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: str
    listen_local: Path | None
    local_mode: str
    metrics_listen: str
    default_policy: str
    cell_expiry_s: float
    max_streams: int
    max_calls: int
    max_searches: int
    max_cell_memory_mib: int
    drain_delay_s: float
    tls_cert: Path | None
    tls_key: Path | None
    tls_client_ca: Path | None
    log_format: str
    log_frames: bool
    record: Path | None
    record_limit_mib: int
    supervised: bool
    warm_only: list[str] | None

    def capacity(self) -> dict[str, int]:
        return {"streams": self.max_streams, "calls": self.max_calls, "searches": self.max_searches}


def split_address(flag: str, address: str) -> tuple[str, int]:
    host, colon, port = address.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise StartError(f"{flag} is {address!r}; it must be HOST:PORT, with a port up to 65535")
    return host or "0.0.0.0", int(port)
