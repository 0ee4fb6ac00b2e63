"""What bounds a cell stream, and that one which ends leaves nothing behind."""

import resource
import socket
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from dca._framing import framed, messages_from, varint
from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import DescribeRequest
from dca_sim.client import CellClient, RefusedReportError, SchedulerError
from dca_sim.client._cell.streams import RUN_LOCALLY
from tests.support import eventually, metric, serving, stub_of

LARGEST = {"antennas": 128, "prbs": 275, "cell_id": "large"}


@pytest.fixture(scope="module")
def bounded(tmp_path_factory):
    path = tmp_path_factory.mktemp("limits") / "s"
    flags = ("--warm-only", "cells", "--listen-local", str(path), "--max-cell-memory", "1500")
    with serving(*flags) as server:
        yield server, {"grpc": server.address, "local": f"local:{path}"}


def mib_of(server, kind="VmRSS"):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition(f"{kind}:")[2].split()[0]) >> 10


def opened(address, ues, config=LARGEST):
    cell = CellClient(address, config, timeout_s=120)
    for ue in range(ues):
        cell.add_ue(ue, antennas=4)
        cell.record_buffer(ue, 1e6)
    return cell


def is_empty(server):
    return not any(
        metric(server, name)
        for name in ("dca_cell_streams", "dca_cell_users", "dca_capacity_used_ratio")
    )


@pytest.mark.slow
def test_the_largest_real_cell_fits_and_a_second_is_refused_by_the_flags_name(bounded):
    server, addresses = bounded
    with stub_of(server) as stub:
        limits = stub.Describe(DescribeRequest()).limits
    assert (limits["all_cells_bytes"], limits["cell_ues"] >= 1024) == (1500 << 20, True)
    with opened(addresses["local"], 1024) as cell, opened(addresses["grpc"], 200) as second:
        cell.record_srs(5, 0, np.ones((69, 4, 128)))
        assert cell.schedule(0, 12).grants
        with pytest.raises(SchedulerError, match=r"RESOURCE_EXHAUSTED.*--max-cell-memory"):
            second.schedule(0, 12)
        cell.close()
        eventually(lambda: is_empty(server))
        assert second.schedule(1, 12).grants  # with the UEs of the slot that failed


@pytest.mark.parametrize("way", ["grpc", "local"])
def test_a_stream_that_ends_gives_its_memory_back(bounded, way):
    server, addresses = bounded
    eventually(lambda: is_empty(server))
    before = mib_of(server)
    with opened(addresses[way], 100) as cell:
        cell.schedule(0, 12)
        assert mib_of(server) > before + 30
        assert 0.08 < metric(server, "dca_capacity_used_ratio", kind="cell_memory") < 0.1
        for slot in range(1, 9):
            cell.submit(slot, 12)  # and it vanishes with these in flight
    eventually(lambda: is_empty(server) and mib_of(server) < before + 15)


def test_under_a_cap_on_memory_a_cell_that_cannot_grow_goes_on(bounded):
    server, addresses = bounded
    with opened(addresses["local"], 2) as cell:
        cell.schedule(0, 12)
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_AS)
        cap_bytes = mib_of(server, "VmSize") + 300 << 20
        resource.prlimit(server.process.pid, resource.RLIMIT_AS, (cap_bytes, usual[1]))
        try:
            for ue in range(2, 900):
                cell.add_ue(ue)
            with pytest.raises(RefusedReportError, match="no memory for 900 UEs"):
                cell.schedule(1, 12)
            assert len(cell.schedule(1, 12, explain=True).ues) == 2
            tiny_parts = b"\x22\x00" * 8_000_000  # parsed, these would take a gigabyte
            assert "report_bytes" in answers_to(addresses, framed(tiny_parts))[0].error.message
        finally:
            resource.prlimit(server.process.pid, resource.RLIMIT_AS, usual)


def answers_to(addresses, data):
    with socket.socket(socket.AF_UNIX) as peer:
        peer.settimeout(60)
        peer.connect(addresses["local"].removeprefix("local:"))
        peer.sendall(framed(RUN_LOCALLY) + data)
        peer.shutdown(socket.SHUT_WR)
        return [pb.SlotSchedule.FromString(bytes(m)) for m in messages_from(peer, b"", 2**24)][1:]


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        ({"ues": [{"id": n} for n in range(2049)]}, "cell_ues"),
        ({"ues": [{}] * 4097}, "report_entries"),
        ({"csi": [{}] * 4097}, "report_entries"),
        ({"srs": [{}] * 4097}, "report_entries"),
        ({"released": [2**31] * 500_000}, "report_bytes"),
    ],
)
def test_past_a_limit_comes_a_refusal_that_names_it(bounded, fields, limit):
    reports = [
        pb.SlotReport(slot=7, config={"antennas": 1, "prbs": 4}, **own) for own in (fields, {})
    ]
    refusal, good = answers_to(bounded[1], b"".join(framed(r.SerializeToString()) for r in reports))
    assert (refusal.slot, refusal.error.message.split()[-1], good.policy) == (7, limit, "adaptive")


def test_an_oversized_message_gets_a_last_word(bounded):
    (last,) = answers_to(bounded[1], varint(2**24 + 1))
    assert (last.error.code, last.compute_ns) == (8, 0)


def test_a_length_that_is_only_announced_takes_no_memory(bounded):
    server, addresses = bounded
    eventually(lambda: is_empty(server))
    before = mib_of(server)
    with ExitStack() as stack:
        for _ in range(12):
            peer = stack.enter_context(socket.socket(socket.AF_UNIX))
            peer.connect(addresses["local"].removeprefix("local:"))
            peer.sendall(framed(RUN_LOCALLY) + varint(2**24) + bytes(300_000))
        eventually(lambda: metric(server, "dca_cell_streams") == 12)
        assert mib_of(server) < before + 50
