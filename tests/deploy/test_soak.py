"""`make soak`: cells go on while replicas are killed, frozen and restarted in a seeded order."""

import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from dca_sim.client import CellClient
from dca_sim.connection.endpoint import Endpoint
from dca_sim.frame_cell.emulation import Emulation
from dca_sim.scenarios import with_user_count
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import remote_scheduler
from tests import hosts
from tests.cells import AheadHost
from tests.support import eventually, free_address, paused, serving

SECONDS, SEED = float(os.environ.get("SOAK_SECONDS", 24)), int(os.environ.get("SOAK_SEED", 1))
CELLS = {
    "frames": (Emulation, read_inputs("paper", {"uses": 9000, "policy.name": "t-qqs"})),
    "slots": (SlotEmulation, read_inputs("nr-stateless", {"uses": 120})),
}


def users_of(cell, address):
    kind, inputs = CELLS[cell]
    with remote_scheduler(Endpoint(address), inputs.scenario) as scheduler:
        (emulation := kind(inputs, scheduler)).run()
    return emulation.result().users


def is_as_if_calm(cell, address, calm):
    return users_of(cell, address) == calm


class StreamCell:
    """`nr` with 12 UEs on a `CellClient`. It notes how its rate came back after each failover."""

    policy = "adaptive"

    def __init__(self, address):
        self.recoveries, self._address = [], address
        inputs = read_inputs("nr", {"uses": 700, "carrier.prbs": 24, "cell.antennas": 16})
        self._inputs = replace(inputs, scenario=with_user_count(inputs.scenario, 12))
        self._calm_bits, _ = self._run(timeout_s=60)

    def _run(self, **options):
        """Return the bits delivered by each slot, and the slots that came from a new replica."""
        delivered_bits, openings = [], {}

        def listen(stream, report, _schedule):
            openings.setdefault(stream, report.slot)

        with CellClient(self._address, on_schedule=listen, **options) as client:
            self.step = client.step
            emulation = SlotEmulation(self._inputs, self)
            emulation.run([lambda _, queues: delivered_bits.append(queues.delivered_bits.sum())])
        result = emulation.result()
        accounted_bits = result.delivered_bits + result.queued_bits + result.in_flight_bits
        assert accounted_bits == pytest.approx(result.offered_bits, abs=0.01)
        return delivered_bits, sorted(openings.values())

    def loses_nothing(self):
        bits, openings = self._run(timeout_s=0.6, fallback=True)
        for slot, next_slot in pairwise([*openings[1:], len(bits) - 1]):
            if slot + 200 <= next_slot:
                struck, calm = (b[slot + 200] - b[slot + 100] for b in (bits, self._calm_bits))
                self.recoveries.append(struck / calm)
        return True


def has_every_bit_ahead(address):
    with AheadHost(address, timeout_s=0.6, fallback=True) as host:
        host.offer(1_000_000)
        while host.delivered < host.offered and host.slot < 20_000:
            host.run(100, wait_s=0.005)
        return host.delivered == host.offered


def is_answered(ask):
    return ask(random.randrange(1, 9999)) == "qqs"


def is_flat(pid, before):
    mib, threads, files = np.subtract(footprint(pid), before)
    return mib <= 10 + before[0] / 10 and threads <= 8 and files <= 8  # gRPC's pools breathe


def footprint(pid):
    """MiB, threads and file descriptors."""
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    files = len([*Path(f"/proc/{pid}/fd").iterdir()])
    return int(status["VmRSS"].split()[0]) // 1024, int(status["Threads"]), files


class Replicas:
    """The first is only ever frozen, so that its growth can be seen."""

    def __init__(self, stack):
        self._stack, self._order, self.faults = stack, random.Random(SEED), Counter()
        self._owners = {}
        self._running = [self._start(free_address()) for _ in range(3)]
        self.address = ",".join(each.address for each in self._running)
        self.first = self._running[0]

    def _start(self, address):
        self._owners[address] = self._stack.enter_context(ExitStack())
        return self._owners[address].enter_context(serving("--listen", address))

    def strike(self):
        place, pause_s = self._order.randrange(3), self._order.uniform(0.1, 3)
        fault = self._order.choice(["kill", "terminate", "freeze"]) if place else "freeze"
        self.faults[fault] += 1
        replica = self._running[place]
        if fault == "freeze":
            with paused(replica):
                time.sleep(pause_s)
        else:
            getattr(replica.process, fault)()
            replica.process.wait()
            self._owners[replica.address].close()
            self._running[place] = self._start(replica.address)


def under_faults(replicas, checks, seconds):
    """Return how often each check passed."""
    done, until_s = threading.Event(), time.monotonic() + seconds

    def repeat(check):
        count = 0
        while not (count and done.wait(0.005)):
            assert check()
            count += 1
        return count

    with ThreadPoolExecutor(len(checks)) as threads:
        running = {name: threads.submit(repeat, check) for name, check in checks.items()}
        try:
            while time.monotonic() < until_s and not any(each.done() for each in running.values()):
                replicas.strike()
        finally:
            done.set()
        return Counter({name: each.result() for name, each in running.items()})


@pytest.mark.slow
def test_no_bit_is_lost_and_nothing_grows_while_replicas_fail():
    with ExitStack() as stack:
        replicas, checks = Replicas(stack), {}
        for cell in CELLS:
            calm = users_of(cell, replicas.first.address)
            checks[cell] = partial(is_as_if_calm, cell, replicas.address, calm)
        stream_cell = StreamCell(replicas.address)
        checks["stream"] = stream_cell.loses_nothing
        checks["ahead"] = partial(has_every_bit_ahead, replicas.address)
        for host in (hosts.plain, hosts.on_a_loop, hosts.in_cpp):
            ask = stack.enter_context(host(replicas.address, 60))
            checks[host.__name__] = partial(is_answered, ask)
        watched = {"cells": os.getpid(), "in_cpp": ask.pid, "replica": replicas.first.process.pid}

        passed = under_faults(replicas, checks, SECONDS / 4)
        before = {name: footprint(pid) for name, pid in watched.items()}
        passed += under_faults(replicas, checks, SECONDS * 3 / 4)
        print(replicas.faults, passed, before, {n: footprint(pid) for n, pid in watched.items()})
        print(
            "rate 100 to 200 slots after a failover:", np.round(sorted(stream_cell.recoveries), 2)
        )
        assert min(stream_cell.recoveries, default=1) >= 0.9
        for name, pid in watched.items():
            eventually(partial(is_flat, pid, before[name]), 45)
