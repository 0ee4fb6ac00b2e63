"""A scheduler process of our own, for a command that was given no `--server`."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dca_sim.client._errors import SimError

_STOP_TIMEOUT_S = 10


@dataclass(frozen=True)
class LocalServer:
    address: str
    metrics_address: str
    process: subprocess.Popen[bytes]


@contextmanager
def local_server(*flags: str) -> Iterator[LocalServer]:
    """Serve on a free loopback port. Its input closes however we die, and that stops it.

    It has a process group of its own, so that Ctrl-C reaches us first.
    """
    command = [sys.executable, "-P", "-m", "dca_scheduler", "--supervised", "--drain-delay", "0"]
    command += ["--listen", "127.0.0.1:0", "--metrics-listen", "off", *flags]
    # DCA_ variables are meant for the user's own server: its certificates, say.
    environment = {name: value for name, value in os.environ.items() if name[:4] != "DCA_"}
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, env=environment, process_group=0
        ) as process,
    ):
        assert process.stdout is not None
        try:
            if not (line := process.stdout.readline()):
                log.seek(0)
                last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise SimError(f"the scheduler did not start: {last_line}")
            addresses = json.loads(line)
            yield LocalServer(addresses["listen"], addresses["metrics_listen"], process)
        finally:
            process.terminate()
            try:
                process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()
