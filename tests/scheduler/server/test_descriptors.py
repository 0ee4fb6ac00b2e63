"""The server's own limits come before the operating system's."""

import socket
import stat
from contextlib import ExitStack

import pytest

from dca_sim.client import SchedulerClient, SchedulerError
from tests.support import eventually, fetch, logged_server, metric, serving


@pytest.mark.parametrize("hard_limit", [1000, 200])
def test_max_streams_is_reached_before_the_descriptors_run_out(tmp_path, hard_limit):
    limited = "sh", "-c", f'ulimit -Sn 200 && ulimit -Hn {hard_limit} && exec "$@"', "sh"
    path = tmp_path / "s"
    flags = "--listen-local", path, "--max-streams", 250, "--warm-only", "tdma"
    with logged_server(*flags, under=limited) as server, ExitStack() as stack:
        for _ in range(250):
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(path))
        eventually(lambda: metric(server, "dca_capacity_used_ratio", kind="streams") == 1)
        assert fetch(f"http://{server.metrics_address}/ready") == "SERVING"
        for address in (f"local:{path}", server.address):
            client = stack.enter_context(SchedulerClient(address, {"antennas": 4}, timeout_s=2))
            with pytest.raises(SchedulerError, match="--max-streams"):
                client.schedule(id=[1], queue_bits=[9], speed_kmh=[3])
        assert ("ulimit -n" in server.log()) == (hard_limit == 200)


@pytest.mark.parametrize(("flags", "mode"), [((), 0o600), (("--local-mode", "660"), 0o660)])
def test_a_grpc_unix_socket_is_as_private_as_the_local_one(tmp_path, flags, mode):
    with serving("--listen", f"unix:{tmp_path}/s", "--warm-only=tdma", *flags):
        assert stat.S_IMODE((tmp_path / "s").stat().st_mode) == mode
