"""The `dca-scheduler` command."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
import uvloop

from dca_scheduler._library import __version__
from dca_scheduler.frames.policies.table import DEFAULT_POLICY
from dca_scheduler.server.logs import set_up_logs
from dca_scheduler.server.settings import Settings, StartError

_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def _flag(name: str, meaning: str, **options: Any) -> Any:
    variable = "DCA_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=meaning, envvar=variable, **options)


def _refuse_nan(value: float) -> float:
    if math.isnan(value):
        raise typer.BadParameter("it must be a number")
    return value


def _seconds(name: str, meaning: str, most: float | None = None) -> Any:
    return _flag(name, f"Seconds for which {meaning}.", min=0, max=most, callback=_refuse_nan)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@_app.command(help="Serve dca.v1's schedulers over gRPC, with a Prometheus page beside it.")
def _serve(
    listen: Annotated[
        str, _flag("listen", "HOST:PORT or unix:PATH. Port 0 takes a free one.")
    ] = "127.0.0.1:50051",
    listen_local: Annotated[
        Path | None, _flag("listen-local", "Also serve on this Unix socket, without gRPC.")
    ] = None,
    local_mode: Annotated[
        str, _flag("local-mode", "Who may connect to it or to a unix:PATH: 660 admits the group.")
    ] = "600",
    metrics_listen: Annotated[
        str, _flag("metrics-listen", "HOST:PORT of the Prometheus page, or 'off'.")
    ] = "127.0.0.1:9464",
    default_policy: Annotated[
        str, _flag("default-policy", "The policy of requests that name none.")
    ] = DEFAULT_POLICY,
    cell_expiry_s: Annotated[float, _seconds("cell-expiry", "a silent cell keeps its series")] = 60,
    max_streams: Annotated[int, _flag("max-streams", "Open streams.", min=1, max=10**6)] = 1024,
    max_calls: Annotated[
        int, _flag("max-calls", "Unary and batch calls in flight.", min=1, max=10**6)
    ] = 256,
    max_searches: Annotated[
        int, _flag("max-searches", "Slow decisions at once.", min=1, max=1024)
    ] = 64,
    max_cell_memory_mib: Annotated[
        int,
        _flag("max-cell-memory", "MiB that all cell streams together may hold.", min=1, max=2**30),
    ] = 4096,
    drain_delay_s: Annotated[
        float, _seconds("drain-delay", "a stopping server says NOT_SERVING but serves", 60)
    ] = 1,
    tls_cert: Annotated[Path | None, _flag("tls-cert", "The certificate chain, in PEM.")] = None,
    tls_key: Annotated[Path | None, _flag("tls-key", "Its private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, _flag("tls-client-ca", "Admit only clients that this authority signed.")
    ] = None,
    log_format: Annotated[Literal["text", "json"], _flag("log-format", "Of the log.")] = "text",
    log_frames: Annotated[bool, _flag("log-frames", "Log every decision.")] = False,
    record: Annotated[Path | None, _flag("record", "Add every frame to this recording.")] = None,
    record_limit_mib: Annotated[int, _flag("record-limit", "Its size in MiB.", min=1)] = 1024,
    supervised: Annotated[
        bool,
        _flag("supervised", "Print the addresses as JSON once serving; stop when input closes."),
    ] = False,
    warm_only: Annotated[
        list[str] | None, _flag("warm-only", "For dca-sim's own server.", hidden=True)
    ] = None,
    _compile_only: Annotated[
        bool, _flag("compile-only", "Compile the kernels into their cache, and exit.")
    ] = False,
    _version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    settings = Settings(**{name: value for name, value in locals().items() if name[0] != "_"})
    set_up_logs(as_json=log_format == "json")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # read at import; we word failures ourselves
    from dca_scheduler.server.lifecycle import serve
    from dca_scheduler.server.warm_up import warm_up

    if _compile_only:
        warm_up(settings.warm_only or ())
    else:
        uvloop.run(serve(settings))
        # Python would wait for a plug-in that hangs, and can crash under a thread that compiles.
        os._exit(0)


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
