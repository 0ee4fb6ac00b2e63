"""Cell streams on the local socket: what a slot costs, how that grows, and who keeps pace."""

import os
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Row, figure_row, interleaved_us, on_cores
from benchmarks.local_socket import served_locally
from benchmarks.transport import SCRAPER, floors_of, helper, resident_mib
from dca._framing import framed, messages_from
from dca.v1 import cell_pb2 as pb
from dca_sim.client import CellClient
from dca_sim.client._cell.streams import RUN_LOCALLY, SEND_BUFFER_BYTES
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes.load.runner import LoadTest
from dca_sim.probes.load.tally import LoadResult
from dca_sim.probes.load.tape import Tape, emulated_reports
from dca_sim.probes.top import read_page
from dca_sim.scenarios import with_user_count
from dca_sim.scenarios.inputs import read_inputs

_SETTLING_SLOTS, _LEAD_SLOTS, _SLOTS_PER_S = 200, 5, 2000
_ERROR = pb.SlotSchedule(error={}).SerializeToString()[0]  # type: ignore[arg-type]  # its tag
_WIDE = {"carrier.prbs": 273, "cell.antennas": 64}
_SMALL = {"carrier.prbs": 24, "cell.antennas": 8}
_HEAVY_CELL = """
import os, sys, threading
from benchmarks.cell_streams import _WIDE, _paced, _tape
tape = _tape(48, _WIDE)
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # or it would delay the other generator
threading.Thread(target=_paced, args=(sys.argv[1], tape, 1, 3600, False), daemon=True).start()
print(flush=True)
sys.stdin.read()
"""


def _reports(ues: int, slots: int, changes: Mapping[str, Any]) -> list[pb.SlotReport]:
    inputs = read_inputs("nr", {"uses": slots, **changes})
    return emulated_reports(replace(inputs, scenario=with_user_count(inputs.scenario, ues)))


def _run_of(ues: int, slots: int, changes: Mapping[str, Any]) -> list[bytes]:
    """The same reports get the same answers, so each replay is a true run of the cell."""
    reports = _reports(ues, _SETTLING_SLOTS + slots, changes)
    return [framed(report.SerializeToString()) for report in reports]


def _replaying(stack: ExitStack, path: str, run: list[bytes]) -> Callable[[], memoryview]:
    """Return what sends the next slot of a cell that has settled. It is as lean as the floor's."""
    peer = stack.enter_context(socket.socket(socket.AF_UNIX))
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    peer.connect(path)
    reports, answers = iter([framed(RUN_LOCALLY), *run]), messages_from(peer, b"", 2**24)

    def exchange() -> memoryview:
        peer.sendall(next(reports))
        answer = next(answers)
        assert _ERROR not in answer[1:5] or not pb.SlotSchedule.FromString(bytes(answer)).error.code
        return answer

    for _ in range(_SETTLING_SLOTS + 1):
        exchange()
    return exchange


def round_trips() -> Iterator[Row]:
    run, laps = _run_of(48, 2100, {}), []
    with on_cores(1), served_locally() as (server, path), ExitStack() as stack:
        floors = floors_of(stack, [b""])
        with helper("-c", SCRAPER, server.metrics_address):
            for _ in range(4):
                laps.append(
                    interleaved_us({"ours": _replaying(stack, path, run), **floors}, 20, 100)
                )
    times = {name: np.concatenate([lap[name] for lap in laps]) for name in laps[0]}
    floor_us, ours = min(np.median(times[kind]) for kind in floors), times["ours"]
    for name, ours_us in (("mean", ours.mean()), ("p99", np.percentile(ours, 99))):
        detail = f"{ours_us:.0f} over {floor_us:.0f} µs"
        yield figure_row(
            f"A slot of `nr`, {name}, over the floor's median", ours_us / floor_us, detail
        )


def client_time() -> Iterator[Row]:
    reports = _reports(48, 1000, {})
    with on_cores(1), served_locally() as (_, path), CellClient(f"local:{path}") as client:
        started_s, compute_ns = time.thread_time(), 0
        for report in reports:
            compute_ns += client.step(report).compute_ns
        own_us, server_us = 1e6 * (time.thread_time() - started_s) / 1000, compute_ns / 1e6
    detail = f"{own_us:.0f} over {server_us:.0f} µs"
    yield figure_row("`CellClient.step`'s own time, over the server's", own_us / server_us, detail)


def sizes() -> Iterator[Row]:
    cells = {"`nr`": (48, 52, 32), "480 UEs": (480, 52, 32), "273 PRBs on 64 ports": (48, 273, 64)}
    subjects, mib = {}, {}
    with on_cores(1), served_locally() as (server, path), ExitStack() as stack:
        _replaying(stack, path, _run_of(48, 0, {}))  # what only a first cell needs is not counted
        for name, (ues, prbs, ports) in cells.items():
            run = _run_of(ues, 350, {"carrier.prbs": prbs, "cell.antennas": ports})
            before_mib = resident_mib(server)
            subjects[name] = _replaying(stack, path, run)
            mib[name] = resident_mib(server) - before_mib
        means_us = {name: each.mean() for name, each in interleaved_us(subjects, 13, 25).items()}
    usual, *others = cells
    for name in others:
        detail = f"{means_us[name]:.0f} over {means_us[usual]:.0f} µs"
        yield figure_row(
            f"The mean with {name}, over that", means_us[name] / means_us[usual], detail
        )
        channels = np.prod(cells[name]) / np.prod(cells[usual])
        detail = f"{mib[name]:.0f} over {mib[usual]:.0f} MiB, for {channels:.1f} times the channels"
        yield figure_row(f"The memory with {name}, over `nr`'s", mib[name] / mib[usual], detail)


def _tape(ues: int, changes: Mapping[str, Any]) -> Tape:
    return Tape.of(_reports(ues, 400, changes), _LEAD_SLOTS)


def _paced(path: str, tape: Tape, cells: int, seconds: float, has_pace: bool = True) -> LoadResult:
    lead_us = 1e6 * _LEAD_SLOTS / _SLOTS_PER_S
    test = LoadTest(Endpoint(f"local:{path}"), tape, cells, seconds, lead_us, 30)
    return test.run(cells * _SLOTS_PER_S if has_pace else None, lambda _: None)


def _in_time(result: LoadResult) -> float:
    return 1 - result.deadline_misses / (result.sent + result.unsent)


def _shown(result: LoadResult) -> str:
    return f"{_in_time(result):.2%} (p99 {result.latency_us['p99']:.0f} µs)"


@contextmanager
def _apart() -> Iterator[tuple[str, str]]:
    """The server has one core, and all that is started within has another."""
    other_core = min(os.sched_getaffinity(0))
    with on_cores(1), served_locally() as (server, path):
        os.sched_setaffinity(0, [other_core])
        yield path, server.metrics_address


def paced() -> Iterator[Row]:
    """Cells are added while 99% of the answers come within the lead."""
    tapes = {"`nr`": _tape(48, {}), "`nr` with 4 UEs": _tape(4, {})}
    with _apart() as (path, page), helper("-c", SCRAPER, page):
        for name, tape in tapes.items():
            cells, share = 0, 1.0
            while share >= 0.99:
                cells += 1
                share = _in_time(result := _paced(path, tape, cells, 20))
                yield Row(f"In time on one core, {cells} × {name}", _shown(result))


def neighbours() -> Iterator[Row]:
    light = _tape(4, _SMALL)
    with _apart() as (path, page):
        yield Row("A small cell in time, alone", _shown(_paced(path, light, 1, 10)))
        with helper("-c", _HEAVY_CELL, path) as heavy:
            heavy.stdout.readline()
            shown = _shown(_paced(path, light, 1, 10))
            heavy_prbs = (
                read_page(page).total("dca_offered_prbs_total") - 2 * 10 * _SLOTS_PER_S * 24
            )
            assert heavy_prbs > 273 * 500, "the heavy cell did not run"
        yield Row("The same beside 273 PRBs on 64 ports, which fill its core", shown)
    tape = _tape(48, {})
    with served_locally() as (_, path):
        one, two = (_paced(path, tape, cells, 5, False).achieved_rate for cells in (1, 2))
    detail = f"{two:.0f} over {one:.0f} slots a second"
    yield figure_row("Two cells on two cores, unpaced, over one", two / one, detail)
