"""`--server` and its TLS flags, which every command has."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from dca_sim.cli.options import flag
from dca_sim.client import Tls
from dca_sim.client._errors import SimError
from dca_sim.connection.endpoint import Endpoint

_TLS = {
    "ca": (Path, "Use TLS, and trust this authority."),
    "cert": (Path, "Our certificate, for mutual TLS."),
    "key": (Path, "Its private key."),
    "server_name": (str, "The name on the server's."),
}


def _parameter(name: str, kind: Any, meaning: str, **options: Any) -> inspect.Parameter:
    typed: Any = Annotated[kind | None, flag(name.replace("_", "-"), meaning, **options)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed)


def with_server_flags(command: Callable[..., None], meaning: str) -> Callable[..., None]:
    """Put the flags in place of the command's first parameter, which gets an Endpoint or None."""

    @wraps(command)
    def call(server: str | None, **flags: Any) -> None:
        tls = {name: value for name in _TLS if (value := flags.pop(f"tls_{name}"))}
        if tls and server is None:
            raise SimError("the --tls flags need --server")
        command(None if server is None else Endpoint(server, Tls(**tls) if tls else None), **flags)

    _, *own = inspect.signature(command).parameters.values()
    own.append(_parameter("server", str, meaning))
    own += [_parameter(f"tls_{name}", *_TLS[name], rich_help_panel="TLS") for name in _TLS]
    # Typer reads flags from these two.
    vars(call)["__signature__"], call.__annotations__ = inspect.Signature(own), {}
    return call
