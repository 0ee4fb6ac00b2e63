"""The `dca-scheduler` command."""

import logging
import os
import sys
from typing import Annotated, Any

import typer
import uvloop

from dca_scheduler import __version__
from dca_scheduler.policies.table import DEFAULT_POLICY
from dca_scheduler.rpc.settings import Settings, StartError

_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def _flag(name: str, meaning: str, **options: Any) -> Any:
    variable = "DCA_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=meaning, envvar=variable, **options)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@_app.command(help="Serve dca.v1.SchedulerService over gRPC, with a Prometheus page beside it.")
def _serve(
    listen: Annotated[
        str, _flag("listen", "HOST:PORT or unix:PATH. Port 0 takes a free one.")
    ] = "127.0.0.1:50051",
    metrics_listen: Annotated[
        str, _flag("metrics-listen", "HOST:PORT of the Prometheus page, or 'off'.")
    ] = "127.0.0.1:9464",
    default_policy: Annotated[
        str, _flag("default-policy", "The policy of requests that name none.")
    ] = DEFAULT_POLICY,
    cell_expiry_s: Annotated[
        float, _flag("cell-expiry", "Seconds for which a silent cell keeps its metrics.", min=0)
    ] = 60,
    supervised: Annotated[
        bool,
        _flag("supervised", "Print the addresses as JSON once serving; stop when input closes."),
    ] = False,
    _compile_only: Annotated[
        bool, _flag("compile-only", "Compile the kernels into their cache, and exit.")
    ] = False,
    _version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    settings = Settings(**{name: value for name, value in locals().items() if name[0] != "_"})
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # read at import; we word failures ourselves
    from dca_scheduler.rpc.server import serve
    from dca_scheduler.rpc.warm_up import warm_up

    if _compile_only:
        warm_up()
    else:
        uvloop.run(serve(settings))


def main() -> None:
    try:
        sys.exit(_app(prog_name="dca-scheduler", standalone_mode=False))
    except StartError as error:
        print(f"dca-scheduler: {error}", file=sys.stderr)
        sys.exit(1)
    except typer.TyperException as error:
        print(f"dca-scheduler: {error.format_message()}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
