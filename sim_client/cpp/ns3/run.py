"""`run.py PROGRAM [FLAG ...]` runs ns3_cell against a server of its own, or the given --server."""

import subprocess
import sys

from dca_sim.connection.connect import connect

command = sys.argv[1:]
if any(flag.startswith("--server=") for flag in command):
    sys.exit(subprocess.call(command))
with connect(None, print) as endpoint:
    sys.exit(subprocess.call([*command, f"--server={endpoint.address}"]))
