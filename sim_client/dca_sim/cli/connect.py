"""Finding the server for a command: the user's, or one of our own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Timer

from dca_sim.client import SchedulerClient
from dca_sim.client._requests import CellLike, PolicyLike
from dca_sim.local_server import local_server
from dca_sim.report.terminal import say

_PATIENCE_S = 5
_FRAME_TIMEOUT_S = 120  # an emulated cell can wait, even for a server that is still compiling


@dataclass(frozen=True)
class Endpoint:
    address: str

    def client(
        self, cell: CellLike, policy: PolicyLike = None, cell_id: str = ""
    ) -> SchedulerClient:
        return SchedulerClient(
            self.address, cell, policy, cell_id=cell_id, timeout_s=_FRAME_TIMEOUT_S
        )


@contextmanager
def connect(server: str | None) -> Iterator[Endpoint]:
    if server is not None:
        endpoint = Endpoint(server)
        with endpoint.client({}) as client:
            client.describe()  # fails at once, and clearly, if nothing is there
        yield endpoint
        return
    hint = Timer(_PATIENCE_S, say, ["Compiling the scheduler's kernels, once; about a minute."])
    hint.start()
    try:
        with local_server() as own:
            hint.cancel()
            yield Endpoint(own.address)
    finally:
        hint.cancel()
