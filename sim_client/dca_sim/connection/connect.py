"""Finding the server for a command: the user's, or one of our own."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from threading import Timer

import grpc

from dca_sim.client import SchedulerClient, SchedulerError
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.local_server import local_server

_PATIENCE_S = 3
_START_UP_S = 3  # a server that was started a moment ago is not listening yet


def checked(endpoint: Endpoint | None, say: Callable[[str], None]) -> Endpoint | None:
    """Wait for a server that is compiling, but fail soon and clearly if nothing is there."""
    if endpoint is not None:
        with endpoint.client({}) as client:
            try:
                client.wait_until_serving(_START_UP_S)
            except SchedulerError:
                _fail_if_absent(client, endpoint.is_local)
                say("Waiting for the server to be ready.")
                client.wait_until_serving()
    return endpoint


def _fail_if_absent(client: SchedulerClient, is_local: bool) -> None:
    """A local socket is silent until its server is ready."""
    try:
        client.describe()
    except SchedulerError as error:
        if not (is_local and error.code == grpc.StatusCode.DEADLINE_EXCEEDED):
            raise


def needs_of(policy: str, in_slots: bool, is_aged: bool, users: int, frames: float) -> list[str]:
    """Return the words of `--warm-only` for a command that asks at most so many frames."""
    is_brief = users <= 64 and users * frames <= 10_000  # plain Python then beats compiling
    kind = "slots" if in_slots else policy or "adaptive"
    return [kind, *["estimates"] * is_aged, *["brief"] * is_brief]


@contextmanager
def connect(
    given: Endpoint | None,
    say: Callable[[str], None],
    needs: Iterable[str] = (),
    is_local: bool = False,
) -> Iterator[Endpoint]:
    """Our own server compiles only for the `needs` of its `--warm-only`, if any are named."""
    if endpoint := checked(given, say):
        yield endpoint
        return
    hint = Timer(_PATIENCE_S, say, ["Compiling the scheduler's kernels, once; up to a minute."])
    hint.start()
    try:
        with ExitStack() as stack:
            flags = [f"--warm-only={need}" for need in needs]
            if is_local:
                path = f"{stack.enter_context(TemporaryDirectory())}/socket"
                flags += ["--listen-local", path]
            own = stack.enter_context(local_server(*flags))
            hint.cancel()
            yield Endpoint(f"local:{path}" if is_local else own.address)
    finally:
        hint.cancel()
