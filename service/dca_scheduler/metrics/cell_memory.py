"""The memory of all of a server's cell streams together."""

import threading

from dca_scheduler.request.errors import NoRoomError


class CellMemory:
    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.held_bytes = most_bytes, 0
        self._lock = threading.Lock()
        self._by_stream: dict[int, int] = {}

    @property
    def streams(self) -> int:
        return len(self._by_stream)

    def hold(self, stream: int, size_bytes: int) -> None:
        """Let the stream hold so much from now on, or raise `NoRoomError`."""
        with self._lock:
            total_bytes = self.held_bytes + size_bytes - self._by_stream.get(stream, 0)
            if total_bytes > self.most_bytes:
                raise NoRoomError(
                    f"with this cell's {size_bytes >> 20} MiB, the cells would hold over "
                    f"{self.most_bytes >> 20} MiB, which is this server's --max-cell-memory"
                )
            self.held_bytes, self._by_stream[stream] = total_bytes, size_bytes

    def free(self, stream: int) -> None:
        with self._lock:
            self.held_bytes -= self._by_stream.pop(stream, 0)
