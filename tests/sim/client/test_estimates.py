import numpy as np
import pytest

from dca_sim.client import ChannelEstimates, SchedulerClient
from dca_sim.world.channels.fading import CorrelatedFading
from tests.support import rayleigh


def sent_rows(request):
    return np.frombuffer(request.channel.complex64, "<c8").reshape(len(request.users.id), -1)


def test_the_client_sends_each_users_last_row_with_its_age(server):
    requests, rows = [], rayleigh(np.random.default_rng(0), 2, 4)
    options = {"keep_estimates": True, "on_response": lambda request, _: requests.append(request)}
    with SchedulerClient(server.address, {"antennas": 4}, **options) as client:

        def frame(ids):
            speeds_kmh = [3] + [np.nan] * (len(ids) - 1)
            return client.schedule(id=ids, queue_bits=[1e5] * len(ids), speed_kmh=speeds_kmh)

        first = frame([7, 8, 9]).frame_length
        client.record_estimates([9, 7], rows, pilot_snr_db=20)
        second = frame([7, 8, 9]).frame_length
        client.record_estimates([7], rows[:1], age=2)
        frame([7, 8, 9])
        frame([7, 8])
        frame([7, 9])
    ages = [list(request.users.channel_age) for request in requests]
    expected = [[np.nan] * 3, [first, np.nan, first], [2, np.nan, first + second]]
    np.testing.assert_array_equal(ages[:3], expected)
    np.testing.assert_array_equal(sent_rows(requests[1]), [rows[1], np.zeros(4), rows[0]])
    np.testing.assert_array_equal(requests[2].users.pilot_snr_db, [np.nan, np.nan, 20])
    assert requests[2].users.speed_kmh == [3, 30, pytest.approx(30)]
    assert np.isnan(ages[4][1])  # it left, so its id inherits nothing


def learnt_kmh(speed_kmh, interval, pilot_snr_db):
    random, estimates, ids = np.random.default_rng(1), ChannelEstimates(16), np.arange(20)
    fading = CorrelatedFading(20, 16, random, None)
    fading.start_frame(np.full(20, 3892 / speed_kmh))
    for _ in range(40):
        rows = fading.rows(ids, np.zeros((1, 20)))[0]
        rows = rows + 10 ** (-pilot_snr_db / 20) * rayleigh(random, 20, 16)
        estimates.record(ids, rows, pilot_snr_db=pilot_snr_db)
        estimates.advance(interval)
        fading.end_frame(interval)
    return np.median(estimates.speeds_kmh(ids))


@pytest.mark.parametrize(("speed_kmh", "interval"), [(3, 600), (30, 60), (120, 30)])
def test_a_speed_is_learnt_through_pilot_noise(speed_kmh, interval):
    assert learnt_kmh(speed_kmh, interval, 15) == pytest.approx(speed_kmh, rel=0.15)


def test_estimates_too_far_apart_to_be_alike_never_make_a_user_slow():
    assert learnt_kmh(120, 150, 20) > 40  # read at face value, they would give about 20


@pytest.mark.parametrize(
    ("rows", "age", "message"),
    [
        (np.ones((4, 1)), 0, "users × antennas"),
        ([[np.nan] * 4], 0, "finite"),
        ([[1] * 4], -1, "age"),
    ],
)
def test_a_wrong_estimate_is_refused(rows, age, message):
    with pytest.raises(ValueError, match=message):
        ChannelEstimates(4).record([1], rows, age)


def test_the_client_keeps_served_rates_for_any_policy_that_weighs_them(server):
    with SchedulerClient(server.address, {"antennas": 1}, {"weighting": "served-rate"}) as client:
        reports = {"id": [1, 2], "queue_bits": [9e4, 1e3], "coherence": [9, 9]}
        assert {client.schedule(**reports).user_ids[0] for _ in range(2)} == {1, 2}


def test_a_user_that_sets_off_is_soon_seen_to_move():
    estimates, ids = ChannelEstimates(16), np.arange(9)
    fading = CorrelatedFading(9, 16, np.random.default_rng(1), None)
    for speed_kmh in [0.1] * 50 + [120] * 40:
        fading.start_frame(np.full(9, 3892 / speed_kmh))
        estimates.record(ids, fading.rows(ids, np.zeros((1, 9)))[0])
        estimates.advance(30)
        fading.end_frame(30)
    assert np.median(estimates.speeds_kmh(ids)) == pytest.approx(120, rel=0.2)
    with pytest.raises(ValueError, match="user_ids must be a list"):
        estimates.record(5, np.ones(16))
