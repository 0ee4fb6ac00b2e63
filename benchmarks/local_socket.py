"""The local socket, and slots against their deadline."""

import os
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, busy_cells, figure_row, in_turn, interleaved_us, on_cores
from benchmarks.transport import SCRAPER, floors_of, helper
from dca._framing import Messages, framed
from dca.v1 import scheduler_pb2 as pb
from dca_sim.connection.endpoint import Endpoint
from dca_sim.connection.local_server import LocalServer, local_server
from dca_sim.probes.load.workload import cell_template, synthetic_requests
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import remote_scheduler

_PACED = Path(__file__).parents[1] / "build/cpp/paced_slots"


@contextmanager
def served_locally() -> Iterator[tuple[LocalServer, str]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        local_server("--listen-local", f"{folder}/s", "--metrics-listen", "127.0.0.1:0") as server,
    ):
        yield server, f"{folder}/s"


def exchange_at(stack: ExitStack, path: str) -> Callable[[bytes], bytes]:
    """As lean as the floor's client: ready-made bytes in, and bytes out."""
    peer, replies = stack.enter_context(socket.socket(socket.AF_UNIX)), Messages(2**20)
    peer.connect(path)

    def exchange(message: bytes) -> bytes:
        peer.sendall(message)
        if replies.is_one(data := peer.recv(4096)):
            return data[2:]
        replies.received += data
        while (reply := replies.take()) is None:
            replies.received += peer.recv(4096)
        return reply

    return exchange


def on_the_wire(requests: list[pb.ScheduleRequest]) -> list[bytes]:
    return [framed(request.SerializeToString()) for request in requests]


def slots_of_nr(path: str) -> list[bytes]:
    """Return what the cell really asks, once it has settled."""
    inputs, asked = read_inputs("nr-stateless", {"uses": 1000}), []

    def keep(request: pb.ScheduleRequest, _response: object) -> None:
        request.explain = False
        asked.extend(on_the_wire([request]))

    with remote_scheduler(Endpoint(f"local:{path}"), inputs.scenario, keep) as scheduler:
        SlotEmulation(inputs, scheduler).run()
    return asked[-400:]


def round_trips() -> Iterator[Row]:
    with on_cores(1), served_locally() as (server, path), ExitStack() as stack:
        ours, floors = exchange_at(stack, path), floors_of(stack, [b""])
        subjects = {
            "a frame of 64 users": in_turn(ours, on_the_wire(busy_cells("adaptive"))),
            "a slot of `nr-stateless`": in_turn(ours, slots_of_nr(path)),
        }
        with helper("-c", SCRAPER, server.metrics_address):
            times = interleaved_us(subjects | floors, 80, 100)
    floor_us = min(np.median(times[kind]) for kind in floors)
    found = {f"median, {name}": np.median(times[name]) for name in subjects}
    found["p99 while scraped, that slot"] = np.percentile(times["a slot of `nr-stateless`"], 99)
    for name, ours_us in found.items():
        detail = f"{ours_us:.0f} over {floor_us:.0f} µs"
        yield figure_row(f"Local socket {name}, one core", ours_us / floor_us, detail)


def slot_sizes() -> Iterator[Row]:
    sizes = {"few": (48, 32, 52), "many": (480, 32, 52), "wide": (48, 64, 273)}
    compute_us: dict[str, list[float]] = {name: [] for name in sizes}

    def subject(name: str, users: int, antennas: int, prbs: int) -> Callable[[], object]:
        def ask(message: bytes) -> None:
            response = pb.ScheduleResponse.FromString(ours(message))
            assert response.slot_decision.grants.user_id, response.error
            compute_us[name].append(response.compute_ns / 1e3)

        template = cell_template(antennas, 1)
        template.slot.prbs = prbs
        return in_turn(ask, on_the_wire(synthetic_requests(template, pb.PolicyInfo(), users, 1, 1)))

    with on_cores(1), served_locally() as (_, path), ExitStack() as stack:
        ours = exchange_at(stack, path)
        interleaved_us({name: subject(name, *size) for name, size in sizes.items()}, 10, 128)
    few_us, many_us, wide_us = map(np.median, compute_us.values())
    growth = many_us / few_us / (480 * np.log(480) / (48 * np.log(48)))
    detail = f"{few_us:.0f}, {many_us:.0f} µs"
    yield figure_row("Slot compute at 48 and 480 users: the step over N log N", growth, detail)
    detail = f"{wide_us:.0f} over {few_us:.0f} µs"
    yield figure_row(
        "Slot compute, 273 blocks × 64 antennas over 52 × 32", wide_us / few_us, detail
    )


def paced_slots() -> Iterator[Row]:
    """The server has one core, and the cells the other. Cells are added while 99% are in time."""
    if not _PACED.exists():
        yield Row("Slots in time from C++", "not run: it needs `make cpp`")
        return
    other_core = str(min(os.sched_getaffinity(0)))
    with on_cores(1), served_locally() as (_, path):
        requests, cells, share = b"".join(slots_of_nr(path)), 0, 1.0
        while share >= 0.99 or cells < 2:
            cells += 1
            command = ["taskset", "-c", other_core, str(_PACED), f"local:{path}", str(cells), "60"]
            share = float(subprocess.check_output(command, input=requests))
            measure = (
                f"Slots of `nr-stateless` answered within their 500 µs, from C++, {cells} cell(s)"
            )
            yield Row(measure, f"{share:.2%}")
