import json
import math

import grpc
import numpy as np
import pytest
from google.protobuf import json_format
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from dca.v1 import scheduler_pb2 as pb
from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub
from tests.support import ROOT, channel_to, eventually, metric, request, samples, serving

NAN, INF = math.nan, math.inf
BAD_REQUESTS = [
    (pb.ScheduleRequest(), "cell is missing"),
    (request(cell={"antennas": 0}), "cell.antennas is 0"),
    (request(cell={"pilot_length": 0}), "cell.pilot_length is 0"),
    (request(cell={"snr_db": NAN}), "cell.snr_db is nan"),
    (request(cell={"max_rate": 0}), "cell.max_rate is 0"),
    (request(cell={"power_split": 7}), "cell.power_split is 7; it must be one of EQUAL_SINR"),
    (request(cell={"mobility_speeds_kmh": [3]}), "cell.mobility_speeds_kmh is [3.0]"),
    (request(cell={"frame_length_step": 9, "max_frame_length": 8}), "frame_length_step is 9"),
    (request("gpa"), "policy.name is 'gpa'; it must be one of "),
    (request({"groups": 0}), "policy.groups is 0"),
    (request({"theta": -1}), "policy.theta is -1"),
    (request({"budget_nodes": 0}), "policy.budget_nodes is 0"),
    (request({"delay_target": 5}), "users.head_of_line_wait is empty"),
    (request(users={"id": [7, 8, 7]}), "users.id holds 7 more than once"),
    (request(users={"queue_bits": []}), "users.queue_bits is empty"),
    (request(users={"queue_bits": [1, -5, 1]}), "users.queue_bits[1] (user 8) is -5; it must be"),
    (request(users={"queue_bits": [1, 1, NAN]}), "users.queue_bits[2] (user 9) is nan"),
    (request(users={"snr_db": [1, 1]}), "users.snr_db is 2 entries long"),
    (request(users={"id": []}), "users.queue_bits is 3 entries long"),
    (request(users={"coherence": [5, 0, 5]}), "user 8 has no users.coherence"),
    (request(users={"speed_kmh": [1, 1, INF]}), "users.speed_kmh[2] (user 9) is inf"),
    (request(users={"mobility": [1, -9, 1]}), "users.mobility[1] (user 8) is -9"),
    (request(users={"priority": [0, 1, 1]}), "users.priority[0] (user 7) is 0"),
    (request("pf"), "users.served_rate is empty"),
    (request("gap", channel=None), "channel is missing"),
    (request("gap", channel={"complex64": b"abc"}), "is 3 bytes long; it must be 96"),
    (request("gap", channel={"complex64": b"a", "interleaved": [1]}), "both set"),
    (request("gap", channel={"interleaved": [1] * 23 + [NAN]}), "channel[2, 3] (user 9)"),
]


def vectors():
    for line in (ROOT / "tests/data/decisions.jsonl").read_text().splitlines():
        case = json.loads(line)
        unhurried = pb.ScheduleRequest(policy={"budget_us": 1_000_000})
        yield json_format.ParseDict(case["request"], unhurried), case["expected"]


def call(stub, rpc, requests):
    if rpc == "unary":
        return [stub.Schedule(each) for each in requests]
    if rpc == "stream":
        return list(stub.ScheduleStream(iter(requests)))

    def within_its_second():  # which all the searches of a batch share
        responses = stub.ScheduleBatch(pb.ScheduleBatchRequest(requests=requests)).responses
        return not any(each.decision.budget_exhausted for each in responses) and responses

    return eventually(within_its_second)


@pytest.mark.parametrize("rpc", ["unary", "stream", "batch"])
def test_the_independent_vectors_pass(stub, rpc):
    requests, answers = zip(*vectors(), strict=True)
    assert len(requests) == 420
    for response, expected in zip(call(stub, rpc, requests), answers, strict=True):
        assert response.HasField("decision"), response.error
        for name, value in expected.items():
            got = getattr(response.decision, name)
            got = list(got) if isinstance(value, list) else got
            assert got == (pytest.approx(value, abs=1e-6) if name == "rate" else value)


@pytest.mark.parametrize(("bad", "message"), BAD_REQUESTS, ids=[text for _, text in BAD_REQUESTS])
def test_a_bad_request_is_refused_by_name(stub, bad, message):
    with pytest.raises(grpc.RpcError) as refusal:
        stub.Schedule(bad)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert message in refusal.value.details()


@pytest.mark.parametrize("rpc", ["stream", "batch"])
def test_a_bad_request_fails_alone(stub, rpc):
    requests = [request(name, frame=n, cell_id="a") for n, name in enumerate(["qqs", "x", "gap"])]
    responses = call(stub, rpc, requests)
    assert [r.WhichOneof("result") for r in responses] == ["decision", "error", "decision"]
    assert [(r.cell_id, r.frame) for r in responses] == [("a", 0), ("a", 1), ("a", 2)]
    assert responses[1].error.code == 3
    assert all(response.compute_ns > 0 for response in responses)


def test_bytes_that_are_no_request_do_not_end_a_stream(server):
    with channel_to(server.address) as channel:
        method = channel.stream_stream("/dca.v1.SchedulerService/ScheduleStream")
        replies = method(iter([b"\xff\xff", b"", request().SerializeToString()]))
        assert [pb.ScheduleResponse.FromString(reply).error.code for reply in replies] == [3, 3, 0]


def test_both_forms_of_the_channel_agree_and_other_policies_ignore_it(stub):
    numbers = np.eye(3, 4, dtype=np.complex64).view(np.float32).ravel()
    interleaved = stub.Schedule(request("gap", channel={"interleaved": numbers}))
    assert interleaved.decision == stub.Schedule(request("gap")).decision
    ignored = stub.Schedule(request("qqs", channel={"complex64": b"junk"}))
    assert ignored.decision == stub.Schedule(request("qqs", channel=None)).decision


def test_describe_health_and_reflection(server, stub):
    described = stub.Describe(pb.DescribeRequest())
    assert {"gap", "t-dca", "pl-dca"} <= {p.name for p in described.policies if p.needs_channel}
    assert described.limits["users"] == 4096
    assert stub.Schedule(request("")).decision.policy == described.default_policy
    with channel_to(server.address) as channel:
        for service in ("", "dca.v1.SchedulerService"):
            check = health_pb2.HealthCheckRequest(service=service)
            assert health_pb2_grpc.HealthStub(channel).Check(check).status == 1
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert "dca.v1.SchedulerService" in reflected.get_services()
        assert reflected.FindFileContainingSymbol("dca.v1.SchedulerService").package == "dca.v1"


def test_metrics_count_what_was_served_over_a_unix_socket(tmp_path):
    flags = ("--listen", f"unix:{tmp_path}/s", "--default-policy", "T_QQS")
    with serving(*flags) as server, channel_to(server.address) as channel:
        stub = SchedulerServiceStub(channel)
        first = stub.Schedule(request("", cell_id="north")).decision
        call(stub, "stream", [request("", previous=first), request("unheard-of")])
        stub.Schedule(request({"name": "gap", "budget_nodes": 1}))
        assert metric(server, "dca_decisions_total", policy="t-qqs", mode="multi_user") == 2
        assert metric(server, "dca_decision_duration_seconds_count", policy="t-qqs") == 2
        assert metric(server, "dca_scheduled_users_sum", policy="t-qqs") == 4
        assert metric(server, "dca_frame_length_channel_uses_bucket", le="50.0") == 0
        assert metric(server, "dca_frame_length_channel_uses_bucket", le="100.0") == 3
        assert metric(server, "dca_pilot_channel_uses_total") == 6
        assert metric(server, "dca_frame_channel_uses_total", policy="t-qqs") == 200
        assert metric(server, "dca_held_decisions_total") == 1
        assert metric(server, "dca_search_budget_exhausted_total", policy="gap") == 1
        assert metric(server, "dca_request_errors_total", code="INVALID_ARGUMENT") == 1
        assert metric(server, "dca_cell_backlog_bits", cell="north") == 2400
        assert metric(server, "dca_cell_longest_queue_bits", cell="north") == 900
        assert metric(server, "dca_cell_users", cell="north") == 3
        assert metric(server, "dca_build_info") == 1
        assert "unheard-of" not in str(samples(server.metrics_address))
        eventually(lambda: metric(server, "dca_open_streams") == 0)
