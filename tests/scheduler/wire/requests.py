"""Arbitrary requests, and the check that every answer to one must pass."""

import math

import numpy as np
from hypothesis import strategies as st

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import describe_policies
from dca_scheduler.kernels.budget import now_ns
from dca_scheduler.metrics import Metrics
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.server.state import ServerState
from dca_sim.client._transport import SlotShape
from dca_sim.frame_cell.validity import decision_fault
from dca_sim.scenarios.schema import CellSettings
from dca_sim.slot_cell.stateless.validity import slot_fault
from tests.support import rayleigh

STATE = ServerState("adaptive", Metrics("", [each.name for each in describe_policies()], 0, {}))
EDGES = [0, 5e-324, 1e-300, 1e-9, 1, 1e18, 1e308, math.inf, -1, math.nan]


def respond(message):
    return Exchange(STATE, message).respond(now_ns() + 200_000_000)


def true_coherence(request):
    cell, users = request.cell, request.users
    for n in range(len(users.id)):
        if users.coherence and users.coherence[n]:
            yield users.coherence[n]
            continue
        speed = users.speed_kmh[n] if users.speed_kmh else math.nan
        if math.isnan(speed):
            speed = (cell.mobility_speeds_kmh or (3, 30, 120))[users.mobility[n] - 1]
        numerator = (cell.coherence_bandwidth_hz or 75e3) * 299_792_458.0
        length = numerator / (8 * (cell.carrier_hz or 2.6e9) * (max(speed, 1) / 3.6))
        yield max(1, int(length)) if length < 2**32 - 1 else 2**32 - 1


def check_slot(request, decision):
    users, cell = request.users, request.cell
    count = len(users.id)
    reports = {
        "id": users.id,
        "queue_bits": users.queue_bits,
        "retransmit_bits": users.retransmit_bits or [0] * count,
        "channel_age": users.channel_age or [0] * count,
    }
    max_layers = min(cell.antennas, cell.max_users or cell.antennas)
    assert slot_fault(decision, SlotShape.of(request.slot), max_layers, reports) is None
    assert len(decision.sound_user_ids) == min(count, request.slot.soundings)


def check_response(message, reply):
    """A valid decision, in just the bytes that protobuf writes, or INVALID_ARGUMENT."""
    response = pb.ScheduleResponse.FromString(reply)
    assert response.SerializeToString() == reply
    if response.HasField("error"):
        assert response.error.code == 3, response.error.message
        return None
    request = pb.ScheduleRequest.FromString(message)
    assert (response.cell_id, response.frame) == (request.cell_id, request.frame)
    if request.HasField("slot"):
        check_slot(request, response.slot_decision)
        return response.slot_decision
    cell = CellSettings.model_construct(**{f.name: value for f, value in request.cell.ListFields()})
    states = zip(request.users.queue_bits, true_coherence(request), strict=True)
    users = dict(zip(request.users.id, states, strict=True))
    assert decision_fault(response.decision, cell, users) is None
    served = list(response.decision.user_ids)
    assert served == [user_id for user_id in request.users.id if user_id in served]
    return response.decision


@st.composite
def requests(draw, policy, in_slots=False):
    """Mostly valid, with values from the edges of what is allowed, and now and then past them."""
    is_hostile = draw(st.integers(0, 5)) == 0

    def numbers(lowest, highest, edges=EDGES):
        allowed = [edge for edge in edges if lowest <= edge <= highest]
        usual = st.floats(max(lowest, -20), min(highest, 1e4))
        return usual | st.sampled_from(EDGES if is_hostile else [*allowed, lowest, highest])

    def column(values):
        return st.lists(values, min_size=count, max_size=count)

    def some(**fields):
        return draw(st.fixed_dictionaries({}, optional=fields))

    counts = st.integers(1 - is_hostile, 12) | st.sampled_from([100, 1000, 2**31, 2**32 - 1])
    count, antennas = draw(st.integers(0, 16)), draw(st.integers(1, 9) | st.just(64))
    positive, decibels = numbers(5e-324, 1e308), numbers(-100, 100)
    cell = {"antennas": antennas} | some(
        snr_db=decibels,
        max_users=counts,
        pilot_length=st.integers(1, 2) | counts,
        single_user_frame_length=counts,
        max_frame_length=counts,
        min_frame_length=counts,
        power_split=st.integers(0, 2),
        max_rate=positive,
        mid_frame_pilots=st.booleans(),
        carrier_hz=positive,
        coherence_bandwidth_hz=positive,
        frame_length_step=st.integers(1, 3) | counts,
    )
    settings = {"name": policy, "budget_us": 1_000_000} | some(
        groups=counts,
        theta=numbers(0, 16),
        hold_frames=counts,
        budget_nodes=counts | st.just(2**64 - 1),
        delay_target=counts,
        weighting=st.integers(0, 2),
        correlation_limit=numbers(5e-324, 1),
    )
    ids = st.lists(st.integers(0, 2**32 - 1), min_size=count, max_size=count, unique=True)
    users = {
        "id": draw(ids),
        "queue_bits": draw(column(numbers(0, 1e18))),
        "mobility": draw(column(st.integers(1, 3))),
        "served_rate": draw(column(numbers(0, 1e308))),
        "head_of_line_wait": draw(column(numbers(0, 1e18))),
    } | some(
        coherence=column(st.integers(0, 200) | counts),
        speed_kmh=column(numbers(0, 1e308) | st.just(math.nan)),
        snr_db=column(decibels | st.just(math.nan)),
        priority=column(positive),
        channel_age=column(numbers(0, 1e308) | st.just(math.nan)),
        pilot_snr_db=column(decibels | st.just(math.nan)),
        sinr_offset_db=column(decibels),
        retransmit_bits=column(st.just(0) | st.integers(1, 60_000) | counts),
    )
    rows = rayleigh(np.random.default_rng(draw(counts)), count, antennas)
    rows = rows[draw(column(st.integers(0, max(count - 1, 0))))] if draw(st.booleans()) else rows
    scales = np.array(draw(column(st.sampled_from([1, 1, 1, 0, 1e-44, 1e37]))), np.float32)
    channel = {"complex64": (rows * scales[:, None]).tobytes()}
    channel |= some(power_over_noise_db=numbers(-250, 250))
    held = draw(st.lists(st.sampled_from([*users["id"], 0]), max_size=4))
    previous = {"policy": policy, "user_ids": held, "hold_remaining": draw(st.integers(0, 1))}
    fields = some(
        frame=st.integers(0, 2**64 - 1),
        cell_id=st.text(max_size=70),
        explain=st.booleans(),
        timeout_us=counts,
    )
    if in_slots:
        either = st.integers(1, 2 + is_hostile)
        size = {"prbs": draw(st.integers(1, 275)), "symbols": 14 - draw(st.integers(0, 14))}
        fields["slot"] = size | some(
            numerology=st.integers(0, 3 + is_hostile),
            prb_step=counts,
            max_grants=counts,
            mcs_table=either,
            dmrs_type=either,
            dmrs_positions=st.integers(1, 4 + is_hostile),
            first_symbol=st.integers(0, 2),
            data_beside_dmrs=st.booleans(),
            soundings=counts,
        )
    return pb.ScheduleRequest(
        cell=cell, policy=settings, users=users, channel=channel, previous=previous, **fields
    )
