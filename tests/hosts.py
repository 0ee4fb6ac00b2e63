"""The three clients behind one face: `ask(user_id)` returns the policy that decided."""

import asyncio
import subprocess
from contextlib import contextmanager

import pytest

from dca_sim.client import AsyncSchedulerClient, SchedulerClient
from tests.support import program, running

CELL = {"antennas": 4}


def _checked(decision, user_id):
    assert decision.user_ids == [user_id]  # never an earlier frame's answer
    return decision.policy


def _reports(user_id):
    return {"id": [user_id], "queue_bits": [500], "mobility": ["normal"]}


@contextmanager
def plain(address, timeout_s=5, policy="qqs"):
    with SchedulerClient(address, CELL, policy, timeout_s=timeout_s, fallback=True) as client:
        yield lambda user_id=1: _checked(client.schedule(**_reports(user_id)), user_id)


@contextmanager
def on_a_loop(address, timeout_s=5, policy="qqs"):
    client = AsyncSchedulerClient(address, CELL, policy, timeout_s=timeout_s, fallback=True)
    with asyncio.Runner() as loop:
        try:
            yield lambda user_id=1: _checked(
                loop.run(client.schedule(**_reports(user_id))), user_id
            )
        finally:
            loop.run(client.close())


@contextmanager
def in_cpp(address, timeout_s=5, policy="qqs"):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(program("paced"), address, int(1e6 * timeout_s), policy, **pipes) as host:

        def ask(user_id=1):
            print(user_id, 500, file=host.stdin, flush=True)
            outcome = dict(pair.split("=") for pair in host.stdout.readline().split())
            assert outcome["user"] == str(user_id)
            return outcome["policy"]

        ask.pid = host.pid
        yield ask


EACH_HOST = pytest.mark.parametrize(
    "host", [plain, on_a_loop, pytest.param(in_cpp, marks=pytest.mark.slow)]
)
