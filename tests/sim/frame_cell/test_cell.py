from dataclasses import replace

import numpy as np
import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_sim.frame_cell.results import user_results
from dca_sim.frame_cell.validity import decision_fault
from dca_sim.scenarios import BUNDLED
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.scenarios.schema import CellSettings
from dca_sim.world.population import Population
from dca_sim.world.schedulers import InvalidDecisionError
from dca_sim.world.traffic.queues import Queues
from tests.sim.frame_cell.cells import emulate

FULL = {"traffic.kind": "full-buffer", "users": [{"count": 4, "coherence": 100}]}


def tampering(change):
    def wrap(scheduler):
        honest = scheduler.decide
        scheduler.decide = lambda reports: change(honest(reports))
        return scheduler

    return wrap


@pytest.mark.parametrize(
    ("policy", "slow", "fast"),
    [("gap", 177, 382), ("pl-dca", 177, 243), ("qqs", 176, 414), ("pl-qqs", 178, 254)],
)
def test_the_paper_cell_has_the_delays_of_an_independent_implementation(server, policy, slow, fast):
    delays = [u.mean_delay for u in emulate(server, {"policy.name": policy, "uses": 20_000}).users]
    assert (np.mean(delays[:3]), np.mean(delays[3:])) == pytest.approx((slow, fast), rel=0.1)


@pytest.mark.parametrize(("hold", "delay"), [(2, 327), (4, 458), (8, 732)])
def test_holding_has_the_delays_of_an_independent_implementation(server, hold, delay):
    result = emulate(server, {"policy.name": "t-dca", "policy.hold_frames": hold, "uses": 30_000})
    assert result.mean_delay == pytest.approx(delay, rel=0.1)


@pytest.mark.parametrize("name", [name for name in BUNDLED if not name.startswith("nr")])
def test_every_bundled_cell_in_frames_runs_and_loses_no_bit(server, name):
    result = emulate(server, {"uses": 1000}, name)
    assert result.delivered_bits > 0
    assert result.offered_bits == pytest.approx(result.delivered_bits + result.backlog_bits)


@pytest.mark.parametrize("kind", ["binomial", "poisson", "on-off"])
def test_traffic_has_its_load_whatever_the_frames_are(kind):
    offered = []
    for length in (997, 10_000):
        inputs = read_inputs("paper", {"traffic.kind": kind, "traffic.load": 4})
        queues = Queues(inputs, Population(inputs))
        while queues.now < 200_000:
            queues.finish_frame(min(length, 200_000 - queues.now), np.zeros(0, int), np.zeros(0))
        offered.append(queues.offered_bits)
    assert offered[0] == pytest.approx(offered[1])
    assert offered[0].mean() / 200_000 == pytest.approx(4, rel=0.1)


def test_delays_of_a_steady_queue_are_those_worked_out_by_hand():
    # Three bits come in every use, and each frame of ten sends what came before it began.
    inputs = read_inputs("paper", {"traffic.load": 3, "users": [{"coherence": 9}]})
    population = Population(inputs)
    queues = Queues(inputs, population)
    for _ in range(1000):
        queues.finish_frame(10, np.array([0]), queues.backlog_bits.copy())
    (user,) = user_results(population, queues)
    assert (user.mean_packet_delay, user.max_packet_delay) == (15, 19.5)
    assert (user.mean_delay, user.mean_head_of_line_delay) == pytest.approx((15, 14.5), rel=2e-3)


def test_a_seed_fixes_the_run(server):
    first, again, other = (emulate(server, {"policy.name": "gap", "seed": n}) for n in (5, 5, 6))
    assert replace(first, latency_us={}) == replace(again, latency_us={})
    assert first.users != other.users


@pytest.mark.parametrize("split", ["equal-sinr", "equal-power"])
def test_the_cells_own_precoder_agrees_with_the_genies_rates(server, split):
    frames = []
    users = [{"coherence": [100, 90, 80, 5], "snr_db": [5, 12, 20, 25]}]
    overrides = {
        "policy.name": "gap",
        "cell.power_split": split,
        "cell.max_rate": 7,
        "users": users,
    }
    emulate(server, overrides, observers=[lambda frame, _: frames.append(frame)])
    assert {len(frame.users) for frame in frames} >= {1, 3}
    for frame in frames[:-1]:
        promised = np.multiply(frame.decision.rate, frame.uses - frame.decision.pilot_uses)
        assert frame.capacity_bits == pytest.approx(promised, rel=1e-5)


def test_the_schedulers_rates_are_never_trusted(server):
    def boast(decision):
        decision.rate[:] = [1000] * len(decision.rate)
        return decision

    assert emulate(server, FULL, wrap=tampering(boast)).users == emulate(server, FULL).users


def test_old_csi_and_pilot_noise_each_cost_rate(server):
    block = emulate(server, FULL).sum_rate
    aged = FULL | {"channel.fading": "correlated"}
    assert emulate(server, aged).sum_rate < 0.85 * block
    assert emulate(server, FULL | {"channel.pilot_snr_db": 5}).sum_rate < 0.75 * block
    still = {"users": [{"count": 4, "coherence": 3000}], "cell.max_frame_length": 100}
    assert emulate(server, aged | still).sum_rate == pytest.approx(block, rel=0.1)


def test_users_join_leave_and_change_speed(server):
    frames = []
    users = [
        {"count": 2, "mobility": "normal", "changes": [{"at": 3000, "speed_kmh": 120}]},
        {"speed_kmh": 3, "joins_at": 1000, "leaves_at": 2000},
    ]
    overrides = {"users": users, "uses": 5000, "cell.max_frame_length": 200}
    result = emulate(server, overrides, observers=[lambda frame, _: frames.append(frame)])
    starts = [frame.start for frame in frames if 3 in frame.decision.user_ids]
    assert 1000 <= min(starts) <= max(starts) < 2000
    assert max(frame.uses for frame in frames if frame.start >= 3000) == 32
    assert result.users[2].offered_bits == pytest.approx(1500, rel=0.1)
    assert result.offered_bits == pytest.approx(result.delivered_bits + result.backlog_bits)


def test_an_invalid_decision_stops_the_run(server):
    def stretch(decision):
        decision.frame_length += 1
        return decision

    with pytest.raises(InvalidDecisionError, match="a length of 101"):
        emulate(server, FULL, wrap=tampering(stretch))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"frame_length": 0}, "length of 0"),
        ({"user_ids": [1, 1]}, "not distinct"),
        ({"user_ids": [1, 9]}, "not reported"),
        ({"user_ids": [1, 3]}, "no data"),
        ({"mode": pb.MODE_SINGLE_USER}, "does not fit 2 users"),
        ({"rate": [1, np.nan]}, "finite rate"),
        ({"frame_length": 21, "pilot_period": [21, 21]}, "outlast"),
        ({"pilot_period": [10, 20], "pilot_uses": 3}, "does not fit the pilot periods"),
        ({"pilot_uses": 1}, "periods take 2"),
        ({"frame_length": 2, "pilot_period": [2, 2]}, "2 pilot uses in 2"),
        ({"mode": pb.MODE_IDLE, "user_ids": [], "rate": []}, "idle although"),
        ({"user_ids": [1, 2, 4], "rate": [1, 1, 1]}, "more than the cell"),
    ],
)
def test_the_validity_check_names_each_fault(change, fault):
    valid = {"mode": 3, "user_ids": [1, 2], "frame_length": 20, "pilot_uses": 2}
    decision = pb.Decision(**valid | {"rate": [1, 1], "pilot_period": [20, 20]} | change)
    users = {1: (5, 20), 2: (5, 30), 3: (0, 30), 4: (5, 30)}
    found = decision_fault(decision, CellSettings(antennas=2), users)
    assert found is None if fault is None else fault in found
