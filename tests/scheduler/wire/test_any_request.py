from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import Policy, Users, schedule
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.slots.policies import SLOT_RULES
from dca_scheduler.wire import envelopes
from dca_sim.client._frames.fallback import one_user_to_a_block
from tests.scheduler.frames.reference import random_case
from tests.scheduler.wire.requests import check_response, check_slot, requests, respond
from tests.support import request

COLUMNS = ("id", "queue_bits", "coherence", "snr_db", "priority", "served_rate")


@pytest.mark.parametrize("policy", BUILT_IN)
@settings(max_examples=40)
@given(st.data())
def test_any_request_gets_a_valid_decision_or_invalid_argument(policy, data):
    message = data.draw(requests(policy)).SerializeToString()
    assert check_response(message, respond(message)) == check_response(message, respond(message))


@pytest.mark.parametrize("policy", SLOT_RULES)
@settings(max_examples=120)
@given(st.data())
def test_any_slot_gets_legal_grants_or_invalid_argument_and_so_does_the_fallback(policy, data):
    sent = data.draw(requests(policy, in_slots=True))
    message = sent.SerializeToString()
    decision = check_response(message, respond(message))
    assert decision == check_response(message, respond(message))
    if decision is not None:
        check_slot(sent, one_user_to_a_block(sent))


@pytest.mark.parametrize("policy", BUILT_IN)
def test_neither_the_users_order_nor_the_priorities_scale_changes_the_choice(policy):
    for seed in range(60):
        random = np.random.default_rng(seed)
        case = random_case(seed, True, 14, max_rate=None, mid_frame_pilots=seed % 2 == 0)
        count, users = len(case.users.id), case.users
        # No two users are alike, so no two sets tie.
        users.queue_bits, users.served_rate, users.priority = random.uniform(1, 999, (3, count))
        order = random.permutation(count)
        shuffled = Users(**{name: getattr(users, name)[order] for name in COLUMNS})
        scaled = replace(users, priority=users.priority * 3e200)
        choices = [
            schedule(case.cell, each, Policy(policy, budget_us=1_000_000), rows)
            for each, rows in (
                (users, case.channel),
                (shuffled, case.channel[order]),
                (scaled, case.channel),
            )
        ]
        assert len({(frozenset(each.user_ids), each.frame_length) for each in choices}) == 1, seed


def with_users(users_bytes):
    head = pb.ScheduleRequest(cell={"antennas": 4}, policy={"name": "qqs"}).SerializeToString()
    return head + b"".join(b"\x2a" + bytes([len(part)]) + part for part in users_bytes)


def wire(**columns):
    return pb.Users(**columns).SerializeToString()


IDS, QUEUES = wire(id=[7, 8, 9]), wire(queue_bits=[900, 800, 700])
LENGTHS = wire(coherence=[100, 100, 5])


@pytest.mark.parametrize(
    "parts",
    [
        [LENGTHS + QUEUES + IDS],
        [b"\x08\x07\x08\x08\x08\x09" + QUEUES + LENGTHS],
        [wire(id=[7]) + QUEUES + wire(id=[8, 9]) + LENGTHS],
        [IDS, QUEUES, LENGTHS],
        [IDS + QUEUES + LENGTHS + b"\xa2\x06\x01x"],
        [b"\x0a\x08\x87\x80\x80\x80\x80\x01\x08\x09" + QUEUES + LENGTHS],
    ],
    ids=["any order", "unpacked", "split column", "split message", "new field", "long varint"],
)
def test_every_legal_encoding_means_the_same(parts):
    usual = request().SerializeToString()
    assert check_response(usual, respond(with_users(parts))) == check_response(
        usual, respond(usual)
    )


@given(st.data())
def test_damaged_bytes_are_refused_or_read_as_protobuf_reads_them(data):
    message = bytearray(request("gap", previous={"user_ids": [7]}).SerializeToString())
    for _ in range(data.draw(st.integers(1, 3))):
        message[data.draw(st.integers(0, 55))] = data.draw(st.integers(0, 255))
    check_response(bytes(message), respond(bytes(message)))


def test_an_empty_part_does_not_make_the_whole_request_be_parsed(monkeypatch):
    message = request({}, previous={}, timeout_us=9).SerializeToString()
    monkeypatch.setattr(envelopes, "pb", None)
    assert envelopes.open_request(message).HasField("policy")
