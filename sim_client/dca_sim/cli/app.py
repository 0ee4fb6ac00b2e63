"""The table of commands, and how their failures are shown."""

import typer

from dca.recording import RecordingError
from dca_sim.cli.ask import ask
from dca_sim.cli.compare import compare
from dca_sim.cli.inspect import inspect
from dca_sim.cli.load import load
from dca_sim.cli.replay import replay
from dca_sim.cli.reproduce import reproduce
from dca_sim.cli.run import run
from dca_sim.cli.server_flags import with_server_flags
from dca_sim.cli.top import top
from dca_sim.client._errors import SimError
from dca_sim.report.terminal import say
from dca_sim.scenarios import BUNDLED

app = typer.Typer(
    help=f"Drive a dca-scheduler with an emulated cell. Bundled scenarios: {', '.join(BUNDLED)}.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
_OUR_OWN = "HOST:PORT, unix:PATH or local:PATH; several by commas. Default: our own."
_SERVER_HELP: dict[object, str] = {top: "Ask this server where its page is."}
_SERVER_HELP |= dict.fromkeys((compare, reproduce), "Ask this server, not the library.")
for _command in (run, ask, compare, reproduce, load, replay, top):
    app.command()(with_server_flags(_command, _SERVER_HELP.get(_command, _OUR_OWN)))
app.command()(inspect)


def run_command() -> int:
    try:
        app(prog_name="dca-sim")
    except (SimError, RecordingError) as error:
        say(f"dca-sim: {error}")
        return 1
    return 0
