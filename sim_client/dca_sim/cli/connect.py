"""Finding the server for a command: the user's, or one of our own."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

from dca_sim.endpoint import Endpoint
from dca_sim.local_server import local_server
from dca_sim.report.terminal import say

_PATIENCE_S = 5


def given_server(address: str | None) -> Endpoint | None:
    if address is None:
        return None
    endpoint = Endpoint(address)
    with endpoint.client({}) as client:
        client.describe()  # fails at once, and clearly, if nothing is there
    return endpoint


@contextmanager
def connect(address: str | None) -> Iterator[Endpoint]:
    if endpoint := given_server(address):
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
