"""A client that tires of waiting asks again, so its first decision must not be counted too."""

import socket

import pytest

from dca._framing import framed
from tests.support import eventually, metric, request, serving, stub_of


@pytest.fixture(scope="module")
def gated(gates, tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "s"
    with gates.around(serving("--listen-local", str(path), "--warm-only=gated")) as server:
        yield server, path


@pytest.mark.parametrize("is_local", [False, True])
def test_a_slow_decision_whose_caller_has_left_is_not_counted(gates, gated, is_local):
    def searches():
        return 64 * metric(server, "dca_capacity_used_ratio", kind="searches")

    server, path = gated
    before = metric(server, "dca_decisions_total")
    with stub_of(server) as stub, socket.socket(socket.AF_UNIX) as peer:
        with gates.shut():
            if is_local:
                peer.connect(str(path))
                peer.sendall(framed(request("gated").SerializeToString()))
                leave = peer.close
            else:
                leave = stub.Schedule.future(request("gated")).cancel
            eventually(lambda: searches() == 1)
            leave()
            eventually(lambda: not metric(server, "dca_capacity_used_ratio", kind="calls"))
            again = stub.Schedule.future(request("gated"))
            eventually(lambda: searches() == 2)
        assert again.result().decision.user_ids
    eventually(lambda: not searches())
    assert metric(server, "dca_decisions_total") == before + 1
