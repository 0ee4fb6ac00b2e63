import queue
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import describe_policies
from dca_scheduler.server.exchange import Exchange
from dca_sim.client import SchedulerClient, SchedulerError
from tests import support
from tests.hosts import EACH_HOST
from tests.scheduler.wire.requests import STATE
from tests.support import eventually, hard_search, metric, refusal_of, request, serving, stub_of

MIB = 2**20


def open_stream(stack, stub):
    requests = queue.SimpleQueue()
    replies = stub.ScheduleStream(iter(requests.get, None))
    stack.callback(requests.put, None)
    requests.put(request())
    return replies


def in_use(server, kind):
    return metric(server, "dca_capacity_used_ratio", kind=kind)


def test_256_streams_and_a_long_search_leave_the_rest_answering(server, stub):
    with ExitStack() as stack, support.channel_to(server.address) as channel:
        assert all(next(open_stream(stack, stub)).decision.user_ids for _ in range(256))
        health = health_pb2_grpc.HealthStub(channel)

        def ten_rounds_fit_inside_one_search():
            searched = metric(server, "dca_search_budget_exhausted_total")
            search = stub.Schedule.future(hard_search())
            eventually(lambda: in_use(server, "searches") or search.done())
            for _ in range(10):
                assert health.Check(health_pb2.HealthCheckRequest()).status == 1
                assert stub.Schedule(hard_search(12, 4)).decision.optimal
                assert stub.Schedule(request()).decision.user_ids == [7, 8]
            is_searching = metric(server, "dca_search_budget_exhausted_total") == searched
            assert search.result().decision.budget_exhausted
            return is_searching

        # A search that held the loop or the GIL would let no round through, on any try.
        eventually(ten_rounds_fit_inside_one_search)


@pytest.mark.parametrize("kind", ["streams", "calls", "searches"])
def test_past_its_capacity_it_refuses_and_it_recovers_from_two_waves(gates, kind):
    with gates.around(serving(f"--max-{kind}", "3")) as server, stub_of(server) as stub:
        assert stub.Describe(pb.DescribeRequest()).limits[kind] == 3
        for _wave in range(2):
            with gates.shut(), ExitStack() as stack:
                if kind == "streams":
                    calls = [open_stream(stack, stub) for _ in range(20)]
                else:
                    calls = [stub.Schedule.future(request("gated")) for _ in range(20)]
                eventually(lambda calls=calls: sum(call.done() for call in calls) == 17)
            codes = [call.code() if kind != "streams" else outcome(call) for call in calls]
            assert codes.count(grpc.StatusCode.OK) == 3
            assert codes.count(grpc.StatusCode.RESOURCE_EXHAUSTED) == 17
            eventually(lambda: in_use(server, kind) == 0)
        assert metric(server, "dca_request_errors_total", code="RESOURCE_EXHAUSTED") == 34


def outcome(replies):
    try:
        list(replies)
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


@pytest.mark.slow
def test_a_client_that_never_reads_is_held_back():
    with serving() as server, support.channel_to(server.address) as channel:
        wordy = request("no-dca", {"antennas": 99}, crowd(99), cell_id="x" * 256)
        message, sent = wordy.SerializeToString(), [0]

        def flood():
            for sent[0] in range(300_000):
                yield message

        def has_stopped():
            before = sent[0]
            time.sleep(0.5)
            return 0 < before == sent[0]

        before_bytes = metric(server, "process_resident_memory_bytes")
        call = channel.stream_stream("/dca.v1.SchedulerService/ScheduleStream")(flood())
        eventually(has_stopped, 60)
        assert sent[0] < 100_000
        assert metric(server, "process_resident_memory_bytes") < before_bytes + 30 * MIB
        with stub_of(server) as stub:
            assert stub.Schedule(request()).decision.user_ids
        call.cancel()
        eventually(lambda: metric(server, "dca_open_streams") == 0)


def test_a_search_stops_in_time_for_its_callers_deadline(stub):
    def answer_in_time():
        call = stub.Schedule.future(hard_search(), timeout=0.6)
        return call.code() == grpc.StatusCode.OK and call.result()

    # Left alone the search takes a second, so no try could pass by luck.
    assert eventually(answer_in_time).decision.budget_exhausted


def test_a_search_on_a_stream_stops_in_time_for_its_client(server):
    def answer_in_time():
        with suppress(SchedulerError):
            return client.send(hard_search())

    with SchedulerClient(server.address, {}, timeout_s=0.6) as client:
        assert eventually(answer_in_time).decision.budget_exhausted


@EACH_HOST
def test_a_plugin_that_hangs_fails_by_each_clients_deadline(gates, host):
    def refusals():
        assert ask() == "fallback"
        return metric(server, "dca_request_errors_total", code="DEADLINE_EXCEEDED")

    with gates.around(serving()) as server, host(server.address, 0.2, "gated") as ask:
        with gates.shut():
            eventually(refusals, 15)
        eventually(lambda: ask() == "gated")


def test_a_plugin_that_hangs_holds_up_neither_its_stream_nor_its_batch(gates):
    pair = [request("gated", timeout_us=50_000), request()]
    with gates.around(serving()) as server, stub_of(server) as stub:
        with gates.shut():
            batch = stub.ScheduleBatch(pb.ScheduleBatchRequest(requests=pair)).responses
            for hung, quick in (stub.ScheduleStream(iter(pair)), batch):
                assert (hung.error.code, quick.decision.user_ids) == (4, [7, 8])
                assert "the policy gated gave no answer" in hung.error.message
        eventually(lambda: in_use(server, "searches") == 0)
        assert metric(server, "dca_decisions_total", policy="gated") == 0


def test_a_plugin_in_a_batch_may_take_more_than_an_even_share(gates):
    batch = pb.ScheduleBatchRequest(requests=[request("gated")] * 1000)
    with gates.around(serving()) as server, stub_of(server) as stub:
        with gates.shut():
            call = stub.ScheduleBatch.future(batch, timeout=90)
            eventually(lambda: in_use(server, "searches"))
            time.sleep(0.2)  # at least
        assert not any(each.HasField("error") for each in call.result().responses)


def burst(server, stub, count):
    """Return how many were refused."""
    errors = metric(server, "dca_request_errors_total", code="RESOURCE_EXHAUSTED")
    decisions = metric(server, "dca_decisions_total")
    with support.paused(server):
        calls = [stub.Schedule.future(request()) for _ in range(count)]
    codes = Counter(call.code().name for call in calls)
    assert codes["OK"] == metric(server, "dca_decisions_total") - decisions
    refused = metric(server, "dca_request_errors_total", code="RESOURCE_EXHAUSTED") - errors
    assert codes["RESOURCE_EXHAUSTED"] == refused == count - codes["OK"]
    return refused


@pytest.mark.slow
def test_of_5000_calls_at_once_each_is_answered_or_refused_and_counted():
    with serving() as server, stub_of(server) as stub:
        stub.Schedule(request())
        assert burst(server, stub, 5000) < 1000


@pytest.mark.slow
def test_quick_calls_do_not_queue_without_end_but_a_busy_caller_is_never_refused():
    with serving("--max-calls", "16") as server, stub_of(server) as stub:
        assert stub.Describe(pb.DescribeRequest()).limits["backlog"] == 256
        with ThreadPoolExecutor(8) as threads:
            assert all(threads.map(stub.Schedule, [request()] * 800))
        eventually(lambda: burst(server, stub, 1500) > 300)


def test_a_cancelled_plugin_keeps_its_place_but_takes_none_from_other_policies(gates):
    with gates.around(serving("--max-searches", "1")) as server, stub_of(server) as stub:
        with gates.shut():
            search = stub.Schedule.future(request("gated"))
            eventually(lambda: in_use(server, "searches"))
            search.cancel()
            eventually(lambda: in_use(server, "calls") == 0)
            assert refusal_of(stub.Schedule, request("gated")).startswith("RESOURCE_EXHAUSTED")
            assert stub.Schedule(hard_search(budget_us=1000)).decision.user_ids
        eventually(lambda: in_use(server, "searches") == 0)


@pytest.fixture(scope="module")
def capped():
    limited = "sh", "-c", f'ulimit -d {1500 * 1024} && ulimit -t 150 && exec "$@"', "sh"
    with support.logged_server(under=limited) as server, stub_of(server) as stub:
        yield server, stub


def crowd(count):
    random = np.random.default_rng(0)
    return {
        "id": range(count),
        "queue_bits": random.uniform(1e3, 1e4, count),
        "coherence": random.integers(5000, 100_000, count),
        "snr_db": random.uniform(10, 30, count),
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users": crowd(4097)}, "4097 entries long; it must be at most 4096"),
        ({"policy": "sus", "users": crowd(513)}, "at most 512 for sus"),
        ({"cell": {"antennas": 2**32 - 1}}, "from 1 to 1024"),
        ({"policy": "tdma", "previous": {"user_ids": range(4097)}}, "previous.user_ids is 4097"),
        ({"cell_id": "é" * 129}, "cell_id is 258 bytes long"),
        ({"policy": {"name": "gap", "budget_us": 1_000_001}}, "from 1 to 1000000"),
        ({"policy": {"theta": 16.5}}, "from 0 to 16"),
        ({"users": {"queue_bits": [1, 1, 1.1e18]}}, "from 0 to 1e+18"),
        ({"users": {"snr_db": [0, 0, -101]}}, "from -100 to 100"),
        ({"cell": {"snr_db": 101}}, "from -100 to 100"),
        ({"policy": "gap", "channel": {"complex64": bytes(96), "power_over_noise_db": 251}}, "250"),
        ({"policy": "é" * 4_000_000}, "...; it must be one of"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_each_limit_is_refused_by_name(capped, changes, message):
    refusal = refusal_of(capped[1].Schedule, request(**changes))
    assert refusal.startswith("INVALID_ARGUMENT")
    assert message in refusal


def test_the_limits_of_a_batch_and_a_message(capped):
    server, stub = capped
    huge = request(channel={"complex64": bytes(16 * MIB)})
    assert refusal_of(stub.Schedule, huge).startswith("RESOURCE_EXHAUSTED")
    assert outcome(stub.ScheduleStream(iter([huge]))) == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert stub.Schedule(request(channel={"complex64": bytes(15 * MIB)})).decision.user_ids
    with support.channel_to(server.address) as channel:
        batch = channel.unary_unary("/dca.v1.SchedulerService/ScheduleBatch")
        for count in (1025, 8_000_000):
            assert "at most 1024" in refusal_of(batch, b"\n\0" * count, timeout=120)


def largest(policy, count, antennas):
    rows = support.rayleigh(np.random.default_rng(0), count * policy.needs_channel, antennas)
    return request(
        {"name": policy.name, "budget_us": 1_000_000, "groups": 2**32 - 1},
        {"antennas": antennas, "mid_frame_pilots": True},
        crowd(count) | {"served_rate": np.ones(count * policy.needs_served_rate)},
        channel={"complex64": rows.tobytes()},
    )


@pytest.mark.parametrize("policy", describe_policies(), ids=lambda policy: policy.name)
def test_the_largest_cell_cannot_hold_the_server(capped, policy):
    worst = largest(policy, 512 if policy.needs_channel else 4096, 1024)
    assert capped[1].Schedule(worst, timeout=120).decision.user_ids


@pytest.mark.parametrize("count", [170, 1900])
def test_the_largest_cell_with_estimates_cannot_hold_the_server(capped, count):
    worst = largest(describe_policies()[0], count, 1024)
    worst.users.channel_age.extend(range(count))
    worst.channel.complex64 = support.rayleigh(np.random.default_rng(0), count, 1024).tobytes()
    assert Exchange(STATE, worst.SerializeToString()).is_slow
    assert len(capped[1].Schedule(worst, timeout=120).decision.user_ids) > 1


@pytest.mark.parametrize(("name", "count", "antennas"), [("gap", 60, 30), ("adaptive", 700, 1024)])
def test_a_full_batch_of_the_worst_shares_its_second(capped, name, count, antennas):
    (policy,) = (each for each in describe_policies() if each.name == name)
    batch = pb.ScheduleBatchRequest(requests=[largest(policy, count, antennas)] * 1024)
    responses = capped[1].ScheduleBatch(batch, timeout=120).responses
    assert all(each.decision.user_ids and each.decision.budget_exhausted for each in responses)
