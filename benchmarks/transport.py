"""Round trips to the real server, over those to a server that does nothing."""

import queue
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Row, busy_cells, figure_row, in_turn, interleaved_us, on_cores
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import SERVICE, open_channel
from dca_sim.connection.local_server import LocalServer, local_server
from dca_sim.probes.load.workload import workload_of

_BATCH = 64
SCRAPER = """
import http.client, select, sys
while not select.select([sys.stdin], [], [], 1)[0]:
    page = http.client.HTTPConnection(sys.argv[1])
    page.request("GET", "/metrics", headers={"Accept-Encoding": "gzip"})
    page.getresponse().read()
"""


@contextmanager
def helper(*arguments: str) -> Iterator[Any]:
    """Run a Python process that ends when its input closes."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, *arguments], stdin=pipe, stdout=pipe, text=True
    ) as child:
        yield child


def _stream(stack: ExitStack, address: str) -> Callable[[bytes], bytes]:
    """The leanest Python client: bytes in and out, so that it hides as little as possible."""
    channel = stack.enter_context(open_channel(address))
    messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    method: Any = channel.stream_stream(f"/{SERVICE}/ScheduleStream")
    replies = method(iter(messages.get, None), wait_for_ready=True)
    stack.callback(messages.put, None)

    def exchange(message: bytes) -> bytes:
        messages.put(message)
        return bytes(next(replies))

    return exchange


def floors_of(stack: ExitStack, messages: Sequence[bytes]) -> dict[str, Callable[[], object]]:
    floors = {}
    for kind in ("threaded", "asyncio"):
        child = stack.enter_context(helper("-m", "benchmarks.floor_server", kind))
        floors[kind] = in_turn(_stream(stack, child.stdout.readline().strip()), messages)
    return floors


def compute_rows(cells: Mapping[str, Sequence[pb.ScheduleRequest]]) -> Iterator[Row]:
    """The server's own time for a decision, from bytes to its choice, over an empty round trip."""
    compute_us: dict[str, list[float]] = {name: [] for name in cells}

    def ask(name: str, message: bytes) -> None:
        response = pb.ScheduleResponse.FromString(ours(message))
        assert not response.HasField("error"), response.error
        compute_us[name].append(response.compute_ns / 1e3)

    with on_cores(1), ExitStack() as stack:
        ours = _stream(stack, stack.enter_context(local_server()).address)
        subjects = {
            name: in_turn(partial(ask, name), workload_of(requests, "stream", 1).messages)
            for name, requests in cells.items()
        }
        floors = floors_of(stack, [b""])
        times = interleaved_us(subjects | floors, 20, 128)
    floor_us = min(np.median(times[kind]) for kind in floors)
    for name, ours_us in zip(cells, map(np.median, compute_us.values()), strict=True):
        yield figure_row(
            f"Compute, {name}", ours_us / floor_us, f"{ours_us:.0f} over {floor_us:.0f} µs"
        )


def estimate_rows() -> Iterator[Row]:
    full = busy_cells("adaptive", estimates=True)
    for request in full:
        request.users.queue_bits[:] = [1e5] * len(request.users.id)
    cells = {
        "adaptive from estimates": busy_cells("adaptive", estimates=True),
        "the same, full buffers": full,
        "the same, mid-frame pilots": busy_cells("adaptive", estimates=True, mid_frame_pilots=True),
    }
    return compute_rows(cells)


def round_trips(cores: int, rounds: int) -> Iterator[Row]:
    cells = {name: busy_cells(name) for name in ("qqs", "adaptive")}
    cells["adaptive, mid-frame pilots"] = busy_cells("adaptive", mid_frame_pilots=True)
    messages = {
        name: workload_of(requests, "stream", 1).messages for name, requests in cells.items()
    }
    with on_cores(cores), ExitStack() as stack:
        server = stack.enter_context(local_server("--metrics-listen", "127.0.0.1:0"))
        ours = _stream(stack, server.address)
        subjects = {name: in_turn(ours, each) for name, each in messages.items()}
        assert all(
            pb.ScheduleResponse.FromString(ours(m[0])).decision.rate for m in messages.values()
        )
        floors = floors_of(stack, messages["qqs"])
        times = interleaved_us(subjects | floors, rounds, 100)
        floor = min(floors, key=lambda kind: np.median(times[kind]))
        where, floor_us = ("one core", "two cores")[cores - 1], np.median(times[floor])
        for name in subjects:
            ours_us = np.median(times[name])
            detail = f"{ours_us:.0f} over {floor_us:.0f} µs, {floor}"
            yield figure_row(f"Stream median, {name}, {where}", ours_us / floor_us, detail)
        pair = {"floor": floors[floor], "ours": subjects["adaptive"]}
        with helper("-c", SCRAPER, server.metrics_address):
            times = interleaved_us(pair, 2 * rounds, 100)
        floor_us, ours_us = (np.percentile(each, 99) for each in times.values())
        detail = f"{ours_us:.0f} over {floor_us:.0f} µs"
        yield figure_row(f"Stream p99 while scraped, adaptive, {where}", ours_us / floor_us, detail)
        channel = stack.enter_context(open_channel(server.address))
        batches = workload_of(cells["adaptive"], "batch", _BATCH).messages
        pair["ours"] = in_turn(channel.unary_unary(f"/{SERVICE}/ScheduleBatch"), batches)
        floor_us, batch_us = map(np.median, interleaved_us(pair, rounds // 2, 20).values())
        detail = f"{batch_us / _BATCH:.0f} over {floor_us:.0f} µs"
        measure = f"One decision in a batch of {_BATCH}, adaptive, {where}"
        yield figure_row(measure, batch_us / _BATCH / floor_us, detail)


def resident_mib(server: LocalServer) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.process.pid)])) / 1024


def memory_and_start() -> Iterator[Row]:
    batches = workload_of(busy_cells("adaptive"), "batch", 100).messages
    frames = workload_of(busy_cells("adaptive"), "stream", 1).messages
    started_s = time.perf_counter()
    with local_server() as server, ExitStack() as stack:
        yield figure_row("Seconds from start to SERVING", time.perf_counter() - started_s, "cached")
        channel = stack.enter_context(open_channel(server.address))
        send_batch = in_turn(channel.unary_unary(f"/{SERVICE}/ScheduleBatch"), batches)
        send_frame = in_turn(_stream(stack, server.address), frames)

        def resident_mib_after(count: int) -> float:
            for _ in range(count // 125):  # a fifth of them on the stream
                send_batch()
                for _ in range(25):
                    send_frame()
            return resident_mib(server)

        early, late = resident_mib_after(10_000), resident_mib_after(990_000)
    detail = f"{late:.0f} over {early:.0f} MiB"
    yield figure_row("Memory after a million frames, over ten thousand", late / early, detail)
