import numpy as np
import pytest

from dca_sim.experiments import measures
from dca_sim.experiments.trials import Trial, run_trial
from dca_sim.frame_cell.station import Station
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.schedulers import LibraryScheduler
from tests.sim.frame_cell.cells import emulate


def exchanges(name, overrides, frames=40):
    inputs, seen = read_inputs(name, overrides), []
    scheduler = LibraryScheduler(inputs.scenario)
    decide, station = scheduler.decide, Station(inputs, scheduler)
    scheduler.decide = lambda reports: seen.append(reports) or decide(reports)
    queue_bits = np.random.default_rng(0).lognormal(6, 2, (frames, inputs.scenario.user_count))
    queue_bits[4::5, 1:] = 0  # a user alone is not trained
    return seen, [station.send_frame(bits, 10**9) for bits in queue_bits]


@pytest.mark.parametrize("mid_frame", [False, True])
def test_only_what_pilots_gave_is_sent(mid_frame):
    seen, frames = exchanges("street", {"cell.mid_frame_pilots": mid_frame})
    assert np.isnan(seen[0]["channel_age"]).all()
    assert not seen[0]["channel"].any()
    assert {len(frame.users) > 1 for frame in frames} == {False, True}
    for before, frame, after in zip(seen, frames, seen[1:], strict=False):
        is_trained = np.isin(np.arange(12), frame.users) & (len(frame.users) > 1)
        assert ((after["channel"] != before["channel"]).any(axis=1) == is_trained).all()
        aged = before["channel_age"] + frame.uses
        np.testing.assert_array_equal(after["channel_age"][~is_trained], aged[~is_trained])
        periods = np.array(frame.decision.pilot_period)
        assert ((frame.uses - after["channel_age"][is_trained]) % periods == 0).all()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("paper", {}),
        ("street", {"channel.send_estimates": False}),
        ("street", {"policy.name": "qqs"}),
    ],
)
def test_none_are_sent_under_block_fading_or_when_turned_off_or_unused(name, overrides):
    assert "channel_age" not in exchanges(name, overrides, 2)[0][-1]


def test_old_estimates_come_near_the_genie_where_their_absence_does_not():
    def capacity(**overrides):
        inputs = read_inputs("street", {"uses": 24_000, "seed": 3} | overrides)
        return run_trial(None, Trial(measures.equal_load_capacity, inputs))["equal_load_capacity"]

    genie = capacity(**{"policy.name": "gap"})
    assert capacity() > 0.92 * genie
    assert capacity(**{"channel.learn_speeds": True}) > 0.9 * genie
    assert capacity(**{"channel.send_estimates": False}) < 0.85 * genie


HOPELESS = {"cell": {"antennas": 8}, "traffic.load": 1, "policy.name": "adaptive", "uses": 30_000}
HOPELESS["users"] = [{"speed_kmh": 3, "snr_db": [15, 15, 15, 15, -20]}]


def test_a_hopeless_user_is_named_and_the_advice_shields_the_others(server):
    result = emulate(server, HOPELESS)
    (warning,) = result.warnings
    assert "user 5 grows without end" in warning
    advice = dict(part.strip().split("=") for part in warning.split("--set ")[1:])
    shielded = emulate(server, HOPELESS | advice | {"uses": 10_000})
    assert shielded.users[0].mean_delay < result.users[0].mean_delay / 10
    assert "--set" not in shielded.warnings[0]


def test_a_run_too_short_for_its_frames_says_what_to_change(server):
    slow = {"users": [{"count": 4, "speed_kmh": 1}], "traffic.load": 1, "policy.name": "max-weight"}
    (warning,) = emulate(server, slow).warnings
    assert "too short for its frames of up to 3,891" in warning
    assert warning.endswith("cell.max_frame_length=60.")
    assert emulate(server, slow | {"cell.max_frame_length": 60}).warnings == []
    assert emulate(server, slow | {"policy.name": "adaptive"}).warnings == []


def test_overload_is_told_from_a_hopeless_user_and_from_full_buffers(server):
    (warning,) = emulate(server, {"traffic.load": 3.5, "uses": 8000}).warnings
    assert "--load" in warning or "Lower that load" in warning
    (warning,) = emulate(server, {"traffic.kind": "full-buffer"}).warnings
    assert "users 4, 5 got next to nothing" in warning


def test_a_starved_full_buffer_is_named_and_the_advice_feeds_it(server):
    users = [{"coherence": 100, "snr_db": [20, 20, 20, -5]}]
    cell = {"cell.antennas": 2, "traffic.kind": "full-buffer", "users": users, "uses": 3000}
    cell |= {"policy.name": "adaptive"}
    (warning,) = emulate(server, cell).warnings
    assert "user 4 got next to nothing" in warning
    fair = emulate(server, cell | {"policy.weighting": "served-rate"})
    assert (fair.warnings, fair.users[3].rate > 0.02) == ([], True)
