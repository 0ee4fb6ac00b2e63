import re
import subprocess

import pytest

from tests.support import (
    eventually,
    free_address,
    metric,
    paused,
    program,
    run,
    running,
    serving,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "says"), [("minimal", "drained"), ("slots", "0 bits left"), ("cell", "0 bits left")]
)
def test_the_guides_example_drains_its_queues(server, name, says):
    assert run(program(name), server.address) == f"{says}, with 0 fallbacks\n"


def test_the_client_holds_its_deadline_falls_back_and_reconnects():
    address, pipes = free_address(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(program("paced"), address, 100_000, **pipes) as host:

        def frame(user_id, queue_bits=500):
            print(user_id, queue_bits, file=host.stdin, flush=True)
            return dict(pair.split("=") for pair in host.stdout.readline().split())

        def until(user_id, queue_bits=500, **wanted):
            def attempt():
                outcome = frame(user_id, queue_bits)
                assert outcome["user"] in (str(user_id), "0")  # never an earlier frame's answer
                return wanted.items() <= outcome.items() and outcome

            return eventually(attempt)

        for user_id in (1, 2):
            away = until(user_id, status="14")
            assert (away["policy"], away["length"]) == ("fallback", "1")
            with serving("--listen", address) as server:
                until(5, policy="t-qqs", held="1")
                with paused(server):
                    assert [frame(late)["status"] for late in range(10, 16)] == ["4"] * 6
                fallbacks = int(until(77, policy="t-qqs", held="0")["fallbacks"])
                while (refused := frame(77, -1))["status"] == "4":
                    fallbacks += 1
                assert (refused["status"], int(refused["fallbacks"])) == ("3", fallbacks)
                server.process.kill()
                server.process.wait()


def test_ns3s_flows_gain_from_choosing_well(server):
    def flows(policy):
        flags = (f"--server={server.address}", f"--policy={policy}", "--seconds=0.6")
        before = metric(server, "dca_decisions_total", policy=policy)
        *rows, total = run(program("ns3_cell"), *flags).splitlines()[1:]
        frames = metric(server, "dca_decisions_total", policy=policy) - before
        assert total.endswith(f"in {frames:.0f} frames, 0 fallbacks")
        return [float(row.split()[3]) for row in rows]

    ours, everybody, in_turn = map(flows, ("adaptive", "no-dca", "tdma"))
    assert len(ours) == 16
    assert min(ours) > 0.2  # the fast users too
    assert sum(ours) > 2 * max(sum(everybody), sum(in_turn))
    with pytest.raises(AssertionError, match="must be one of"):
        flows("gpa")


def test_ns3s_flows_gain_from_sharing_slots(server):
    def flows(*more):
        before = metric(server, "dca_slots_total")
        flags = (f"--server={server.address}", "--slots", "--seconds=0.6", "--udpMbps=8", *more)
        *rows, total = run(program("ns3_cell"), *flags).splitlines()[1:]
        slots = metric(server, "dca_slots_total") - before
        shown = int(re.search(r"in (\d+) slots, 0 fallbacks$", total)[1])
        assert 900 < shown <= slots <= shown + 2  # which were in flight
        assert 1 < float(re.search(r"([\d.]+)% errors", total)[1]) < 16
        return [float(row.split()[3]) for row in rows]

    ours, alone = flows(), flows("--maxUsers=1")
    assert len(ours) == 16
    assert min(ours) > 0.2
    assert sum(ours) > 1.3 * sum(alone)
    with pytest.raises(AssertionError, match="one that fills slots"):
        flows("--policy=qqs")
