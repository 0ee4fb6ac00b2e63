"""Finding the server for a command: the user's, or one of our own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import Timer
from typing import Any

from dca_sim.client import SchedulerError, Tls
from dca_sim.client._errors import SimError
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.local_server import local_server
from dca_sim.report.terminal import say

_PATIENCE_S = 5
_START_UP_S = 3  # a server that was started a moment ago is not listening yet


def endpoint_of(parameters: Mapping[str, Any]) -> Endpoint | None:
    """Read a command's `server` and `tls_` parameters."""
    tls = {name[4:]: value for name, value in parameters.items() if name[:4] == "tls_" and value}
    if parameters["server"] is None:
        if tls:
            raise SimError("the --tls flags need --server")
        return None
    return Endpoint(parameters["server"], Tls(**tls) if tls else None)


def checked(endpoint: Endpoint | None) -> Endpoint | None:
    """Wait for a server that is compiling, but fail soon and clearly if nothing is there."""
    if endpoint is not None:
        with endpoint.client({}) as client:
            try:
                client.wait_until_serving(_START_UP_S)
            except SchedulerError:
                client.describe()
                say("Waiting for the server to be ready.")
                client.wait_until_serving()
    return endpoint


@contextmanager
def connect(given: Endpoint | None) -> Iterator[Endpoint]:
    if endpoint := checked(given):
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
