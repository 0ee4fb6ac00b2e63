import numpy as np
import pytest

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import SchedulerClient
from dca_sim.experiments import measures
from dca_sim.experiments.trials import Trial, estimate, run_trial
from dca_sim.frame_cell.link import Link
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.population import Population
from tests.sim.frame_cell.cells import emulate

FULL = {"kind": "full-buffer", "buffer_bits": 1e6}


def measured(measure, name, **overrides):
    inputs = read_inputs("paper", {"policy.name": name} | overrides)
    return run_trial(None, Trial(measure, inputs))


def test_adaptive_beats_the_genie_in_capacity_and_delay():
    mid_frame = {"cell.mid_frame_pilots": True, "uses": 45_000}
    ours, genie = (
        measured(measures.equal_load_capacity, name, **mid_frame)["equal_load_capacity"]
        for name in ("adaptive", "gap")
    )
    assert (ours, genie) == pytest.approx((14.5, 12.8), rel=0.03)
    ours, genie = (measured(measures.delay, name, uses=10_000) for name in ("adaptive", "gap"))
    assert ours["mean_delay"] < genie["mean_delay"] / 20
    assert ours["worst_user_delay"] < 1.5 * ours["best_user_delay"]


@pytest.mark.parametrize(("name", "antennas", "rate"), [("gap", 3, 10.4), ("qqs", 3, 8.0)])
def test_sum_capacity_is_that_of_an_independent_implementation(name, antennas, rate):
    found = measured(measures.sum_capacity, name, uses=60_000, **{"cell.antennas": antennas})
    assert found["sum_capacity"] == pytest.approx(rate, rel=0.04)


def test_each_mid_frame_pilot_draws_that_users_channel_anew():
    inputs = read_inputs("paper", {"cell.power_split": "equal-power"})
    link, bits = Link(inputs, Population(inputs)), []
    for _ in range(300):
        link.start_frame()
        decision = pb.Decision(frame_length=100, pilot_period=[100, 5])
        bits.append(link.carry(decision, np.array([0, 3]), 100))
    slow_spread, fast_spread = np.std(bits, axis=0)
    assert fast_spread < 0.4 * slow_spread  # twenty draws average out; one does not
    assert np.mean(bits) / 79 == pytest.approx(np.log2(1 + 10**1.5 * 8.5 / 2), rel=0.02)


@pytest.mark.parametrize("policy", ["adaptive", "max-weight", "qqs"])
def test_a_delay_target_gets_a_tiny_queue_served_beside_full_buffers(server, policy):
    users = [{"count": 4, "coherence": 100, "traffic": FULL}, {"coherence": 5}]
    cell = {"policy.name": policy, "users": users, "traffic.load": 0.001, "uses": 20_000}
    cell |= {"traffic.packet_bits": 0.1}
    assert emulate(server, cell).users[-1].delivered_bits == 0
    tiny = emulate(server, cell | {"policy.delay_target": 200}).users[-1]
    assert tiny.delivered_bits > 0.9 * tiny.offered_bits
    assert tiny.max_packet_delay < 4 * 200


def test_under_overload_a_higher_priority_gets_more(server):
    def advantage(priority):
        users = [{"count": 6, "coherence": 50, "priority": [priority, 1, 1, 1, 1, 1]}]
        cell = {"policy.name": "adaptive", "cell.antennas": 3, "traffic.load": 6, "users": users}
        first, *others = (user.rate for user in emulate(server, cell | {"uses": 10_000}).users)
        return first / np.mean(others)

    assert advantage(1) == pytest.approx(1, abs=0.15)
    assert advantage(4) > 2


def test_pf_shares_time_where_max_rate_starves(server):
    users = [{"coherence": 1, "snr_db": [0, 20], "traffic": FULL}]
    weak, strong = emulate(server, {"policy.name": "pf", "users": users, "uses": 9000}).users
    assert (weak.rate, strong.rate) == pytest.approx((1 / 2, np.log2(101) / 2), rel=0.1)
    assert emulate(server, {"policy.name": "max-rate", "users": users}).users[0].rate == 0


def test_the_client_keeps_served_rates_and_takes_corrections(server):
    reports = {"id": [1, 2], "queue_bits": [1e6, 1e6], "coherence": [1, 1]}
    with SchedulerClient(server.address, {"antennas": 2}, "pf") as client:
        assert [client.schedule(**reports).user_ids[0] for _ in range(4)] == [1, 2, 1, 2]
        client.record_delivery([0])
        assert client.schedule(**reports).user_ids == [2]


def test_an_estimate_has_students_interval():
    found = estimate([1, 2, 3])
    assert (found.mean, found.ci95) == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)
