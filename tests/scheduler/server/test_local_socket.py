import socket
import stat
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from google.protobuf import proto

from dca.recording import Recording
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import SchedulerClient, SchedulerError
from dca_sim.client._errors import SimError
from tests.hosts import CELL, EACH_HOST
from tests.support import eventually, metric, paused, program, request, run, serving, sim, sim_json


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is too long a name
        yield Path(folder, "s")


@pytest.fixture(scope="module")
def local(gates):
    with (
        tempfile.TemporaryDirectory() as folder,
        gates.around(serving("--listen-local", f"{folder}/s")) as server,
    ):
        yield server, f"local:{folder}/s"


@contextmanager
def connected(address):
    """Yield the socket, and its answers as protobuf itself reads them."""
    with socket.socket(socket.AF_UNIX) as peer:
        peer.settimeout(90)
        peer.connect(str(address).removeprefix("local:"))
        with peer.makefile("rb") as file:
            yield peer, iter(lambda: proto.parse_length_prefixed(pb.ScheduleResponse, file), None)


def wire(*requests):
    with tempfile.SpooledTemporaryFile() as file:
        for each in requests:
            proto.serialize_length_prefixed(each, file)
        file.seek(0)
        return file.read()


def test_messages_may_come_split_or_at_once_and_are_answered_in_order_as_over_grpc(local, stub):
    kinds = [request("qqs"), request("gpa"), request("adaptive", slot={"prbs": 9, "symbols": 13})]
    requests = [pb.ScheduleRequest.FromString(kinds[n % 3].SerializeToString()) for n in range(99)]
    for frame, each in enumerate(requests):
        each.frame = frame
    with connected(local[1]) as (peer, answers):
        for byte in wire(*requests[:2]):
            peer.send(bytes([byte]))
        peer.sendall(wire(*requests[2:]) + b"\x01\xff")
        peer.shutdown(socket.SHUT_WR)
        *found, last = answers
    assert last.error.message == "the message is no dca.v1.ScheduleRequest"
    for ours, theirs in zip(found, stub.ScheduleStream(iter(requests)), strict=True):
        assert ours.error.code == theirs.error.code
        for field in ("frame", "decision", "slot_decision"):
            assert getattr(ours, field) == getattr(theirs, field)


def test_a_search_holds_up_only_its_own_peer_even_one_that_dies(local, gates):
    with connected(local[1]) as (slow, its_answers), connected(local[1]) as (quick, answers):
        with gates.shut(), connected(local[1]) as (dying, _):
            slow.sendall(wire(request("gated", frame=1), request(frame=2)))
            dying.sendall(wire(request("gated"), request())[:-9])
            eventually(lambda: metric(local[0], "dca_capacity_used_ratio", kind="searches") > 0.02)
            quick.sendall(wire(request(frame=3)))
            assert next(answers).frame == 3
        assert [next(its_answers).frame for _ in range(2)] == [1, 2]
    eventually(lambda: metric(local[0], "dca_open_streams") == 0)


@pytest.mark.parametrize("length", [b"\x81\x80\x80\x08", b"\xff" * 9, b"\x80" * 11])
def test_an_oversized_length_is_refused_before_its_message_comes(local, length):
    with connected(local[1]) as (peer, answers):
        peer.sendall(length)
        (refusal,) = answers
    assert (refusal.error.code, refusal.compute_ns) == (8, 0)
    assert refusal.error.message == "a message's length is over 16777216 bytes"


def test_a_peer_that_does_not_read_is_held_back_and_then_gets_every_answer(local):
    message, count = wire(request(cell_id="c" * 200)), 0
    with connected(local[1]) as (peer, answers):
        peer.settimeout(2)
        with suppress(TimeoutError):
            while count < 50_000:
                peer.sendall(message)
                count += 1
        assert count < 50_000
        with SchedulerClient(local[1], CELL) as other:
            assert other.send(request()).decision.user_ids
        peer.settimeout(90)
        peer.shutdown(socket.SHUT_WR)
        assert sum(answer.HasField("decision") for answer in answers) == count


@pytest.mark.slow
def test_a_stale_socket_is_replaced_but_no_live_one_and_no_other_file(path):
    flags = ("--listen-local", str(path))
    with serving(*flags) as server:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        with pytest.raises(SimError, match="already in use"):
            serving(*flags).__enter__()
        server.process.kill()
    with serving(*flags, "--local-mode", "660"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o660
        path.chmod(0o600)
    assert not path.exists()
    path.write_text("mine")
    with pytest.raises(SimError, match="no socket"):
        serving(*flags).__enter__()
    assert path.read_text() == "mine"


def test_it_is_limited_recorded_and_drained_like_a_stream(path, gates):
    flags = ("--listen-local", str(path), "--max-streams", "2", "--record", f"{path}.dcarec")
    with gates.around(serving(*flags)) as server, ExitStack() as stack:
        (_, idle), (peer, busy) = (stack.enter_context(connected(path)) for _ in range(2))
        with (
            pytest.raises(SchedulerError, match=r"RESOURCE_EXHAUSTED: .* --max-streams"),
            SchedulerClient(f"local:{path}", CELL) as third,
        ):
            third.send(request())
        with gates.shut():
            peer.sendall(wire(request("gated")))
            eventually(lambda: metric(server, "dca_capacity_used_ratio", kind="searches"))
            server.process.terminate()
            assert [answer.error.code for answer in idle] == [14]
        assert [answer.error.code for answer in busy] == [0, 14]
        assert server.process.wait(60) == 0
    assert [answer.decision.policy for _, answer in Recording(f"{path}.dcarec")] == ["gated"]


@EACH_HOST
@pytest.mark.slow
def test_each_client_falls_back_drops_late_answers_and_returns(host, path):
    with host(f"local:{path}", 0.1) as ask:
        assert ask() == "fallback"
        for _ in range(2):
            with serving("--listen-local", str(path)) as server:
                eventually(lambda: ask(1) == "qqs")
                with paused(server):
                    assert [ask(n) for n in range(2, 8)] == ["fallback"] * 6
                eventually(lambda: ask(9) == "qqs")
                server.process.kill()


@EACH_HOST
def test_each_client_moves_between_a_local_socket_and_grpc(host, local, server):
    with host(f"{local[1]},{server.address}", 2) as ask:
        for frozen in (local[0], server, local[0]):
            with paused(frozen):
                eventually(lambda: ask(4) == "qqs", 20)


def test_a_request_larger_than_the_sockets_buffer_gets_through(local):
    users = {"id": range(400), "queue_bits": [9] * 400, "coherence": [99] * 400}
    with SchedulerClient(local[1], {"antennas": 512}, "qqs", timeout_s=90) as client:
        assert client.schedule(**users, channel=[[1] * 512] * 400).user_ids
        with pytest.raises(SchedulerError, match="over 16777216 bytes"):
            client.send(request(channel={"complex64": bytes(2**24)}))
        assert client.describe().default_policy == "adaptive"


@pytest.mark.slow
def test_the_commands_take_it(local, tmp_path):
    server, flags = local[0], ("--server", local[1])
    before = metric(server, "dca_slots_total")
    ran = sim_json("run", "nr", "--uses", 20, "--record", tmp_path / "r", *flags)
    assert sim_json("replay", tmp_path / "r", *flags)["differing"] == 0
    loaded = sim_json("load", "--slots", "--rate", 200, "--duration", 0.2, "--cells", 2, *flags)
    assert loaded["errors"] == 0 < loaded["sent"]
    assert metric(server, "dca_slots_total") - before == 2 * ran["decisions"] + loaded["sent"]
    assert sim_json("top", "--interval", 0.05, *flags)["cells"]
    assert "only streams" in sim("load", "--rpc", "batch", *flags, status=1).stderr


@pytest.mark.slow
def test_the_cpp_slot_loop_and_ns3_take_it(local):
    assert run(program("slots"), local[1]) == "0 bits left, with 0 fallbacks\n"
    shown = run(program("ns3_cell"), f"--server={local[1]}", "--slots", "--seconds=0.2")
    assert shown.endswith(" slots, 0 fallbacks\n")
