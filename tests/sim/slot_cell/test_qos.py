"""Flows, slices and real traffic, from the scenario to what each UE receives."""

import numpy as np
import pytest

from dca_sim.scenarios.traffic import TrafficModel
from dca_sim.world.traffic.timed_sources import TimedSource
from tests.cells import emulate

SLOW = {"speed_kmh": 3, "antennas": 2}
SMALL = {"carrier.prbs": 24, "cell.antennas": 8, "uses": 800, "seed": 3}

CALL = {"five_qi": 1, "traffic": {"kind": "periodic", "load": 0.016, "packet_bits": 320}}


def rates_of(users, changes=None):
    result = emulate(SMALL | {"users": [SLOW | each for each in users]} | (changes or {}))
    return [flow.throughput_mbps for flow in result.qos.flows], result


@pytest.mark.slow
def test_the_mixed_cell_keeps_its_budgets_and_guarantees_and_beats_su_mimo():
    ours, single = (
        emulate({"uses": 1000, "policy.name": name}, name="nr-qos").qos
        for name in ("adaptive", "su-mimo")
    )
    assert ours.within_budget >= 0.99
    assert ours.least_guarantee_met >= 0.95
    assert ours.download_fair_mbps > 1.5 * single.download_fair_mbps


def test_a_guarantee_is_met_at_the_cost_of_best_effort():
    others = {"snr_db": 20, "count": 4}
    (plain, *_), _ = rates_of([{"snr_db": 0}, others])
    (owed, *rest), _ = rates_of(
        [{"snr_db": 0, "flows": [{"guaranteed_mbps": 1.8 * plain}]}, others]
    )
    assert owed == pytest.approx(1.8 * plain, rel=0.07)
    assert min(rest) > 0.5


def test_guarantees_that_cannot_be_met_fall_short_in_proportion_and_best_effort_lives():
    owed = [(20, 60), (5, 20), (12, 40)]
    users = [{"snr_db": db, "flows": [{"guaranteed_mbps": mbps}]} for db, mbps in owed]
    (*rates, best_effort), _ = rates_of([*users, {"snr_db": 15}], {"uses": 1600})
    met = np.array(rates) / [mbps for _, mbps in owed]
    assert met.max() < 0.8
    assert met.min() > 0.8 * met.max()
    assert 0.01 < best_effort / sum(rates) < 0.25


def test_an_unreachable_ue_with_a_guarantee_and_a_budget_does_not_take_the_cell():
    lost = {"snr_db": -40, "flows": [{"guaranteed_mbps": 5, "delay_budget_ms": 20}]}
    (alone,), _ = rates_of([{"snr_db": 15}])
    (beside, nothing), _ = rates_of([{"snr_db": 15}, lost])
    assert nothing == 0
    assert beside > 0.85 * alone


def test_a_flow_stays_under_its_maximum_and_a_ue_under_its_mcs_and_prbs():
    (capped,), _ = rates_of([{"snr_db": 30, "flows": [{"max_mbps": 4}]}])
    assert capped == pytest.approx(4, rel=0.06)
    (whole,), _ = rates_of([{"snr_db": 30}])
    (narrow,), _ = rates_of([{"snr_db": 30, "max_prbs": 12}])
    (low,), _ = rates_of([{"snr_db": 30, "max_mcs": 4}])
    assert narrow == pytest.approx(whole / 2, rel=0.15)
    assert 0.1 * whole < low < 0.25 * whole


@pytest.mark.parametrize("policy", ["adaptive", "su-mimo"])
@pytest.mark.parametrize(
    ("bound", "ues", "share"), [({"min_share": 0.6}, 1, 0.6), ({"max_share": 0.25}, 4, 0.25)]
)
def test_a_slice_keeps_to_its_bound(policy, bound, ues, share):
    users = [{"snr_db": 10, "slice": 7, "count": ues}, {"snr_db": 15, "count": 5 - ues}]
    _, result = rates_of(users, {"slices": [{"id": 7, **bound}], "policy.name": policy})
    assert result.qos.slice_shares["7"] == pytest.approx(share, abs=0.03)


def test_an_idle_slice_wastes_nothing():
    idle = {"snr_db": 10, "traffic": {"kind": "poisson", "load": 0}}
    busy = {"snr_db": 15, "count": 2}
    plain, _ = rates_of([idle, busy])
    sliced, _ = rates_of([idle | {"slice": 1}, busy], {"slices": [{"id": 1, "min_share": 0.9}]})
    assert sliced == plain


def test_files_are_timed_from_their_arrival_to_their_last_bit():
    files = {"kind": "ftp3", "load": 4, "packet_bits": 2e5}
    (full,), _ = rates_of([{"snr_db": 15}])
    _, result = rates_of([{"snr_db": 15, "traffic": files}])
    assert result.qos.mean_file_ms > 2.5 + 2e5 / full / 1e3 / 1.5
    assert 0 < result.qos.fifth_percentile_file_mbps <= result.qos.mean_file_mbps < full


def test_flows_that_get_nothing_show_in_the_figures():
    files = {"traffic": {"kind": "ftp3", "load": 8, "packet_bits": 2e5}}
    lost = {"snr_db": -40, "flows": [files | {"guaranteed_mbps": 1}]}
    alone = rates_of([{"snr_db": 20} | files])[1].qos
    both = rates_of([{"snr_db": 20} | files, lost])[1].qos
    assert both.mean_file_ms > 5 * alone.mean_file_ms
    assert both.fifth_percentile_file_mbps == both.least_guarantee_met == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "stuck",
    [
        {"slice": 1, "flows": [{"guaranteed_mbps": 5}]},
        {"max_prbs": 4, "flows": [{"guaranteed_mbps": 15}]},
        {"flows": [{}, {"guaranteed_mbps": 0.1}]},
        {"count": 10, "flows": [CALL | {"guaranteed_mbps": 0.016}]},
    ],
)
def test_a_guarantee_does_not_suffer_for_one_that_has_a_limit_of_its_own(stuck):
    owed = {"snr_db": 0, "flows": [{"guaranteed_mbps": 6}]}
    users = [owed, {"snr_db": 20, "count": 2}, {"snr_db": 20} | stuck]
    (rate, *_), _ = rates_of(users, {"slices": [{"id": 1, "max_share": 0.01}]})
    assert rate > 0.9 * 6


def test_a_call_with_a_maximum_rate_keeps_its_budget_beside_a_download():
    _, result = rates_of([{"snr_db": 20}, {"snr_db": 20, "flows": [CALL | {"max_mbps": 0.064}]}])
    assert result.qos.within_budget == 1


def test_a_delay_budget_does_not_slow_a_file():
    files = {"traffic": {"kind": "ftp3", "load": 2, "packet_bits": 1e5}}
    plain, timed = (
        rates_of([{"snr_db": 20}, {"snr_db": 20, "flows": [files | own]}])[1].qos.mean_file_ms
        for own in ({}, {"five_qi": 9})
    )
    assert timed < 1.15 * plain


def arrivals(kind, slots, **model):
    source = TimedSource(TrafficModel(kind=kind, **model), 5e-4, np.random.default_rng(1))
    bits = np.concatenate([source(start, 100) for start in range(0, slots, 100)])
    return np.flatnonzero(bits) / 2, bits[bits > 0]


def test_xr_video_follows_tr_38_838():
    times_ms, bits = arrivals("xr", 120_000, load=15_000)  # 30 Mbit/s
    assert len(bits) == pytest.approx(3600, abs=1)
    assert bits.mean() == pytest.approx(30e6 / 60, rel=0.01)
    assert bits.std() / bits.mean() == pytest.approx(0.105, abs=0.005)
    jitter_ms = times_ms - np.arange(len(bits)) * 1e3 / 60
    assert 1.6 < jitter_ms.std() < 1.9  # 2 ms, cut off at 4
    assert np.ptp(jitter_ms) <= 8.5


def test_a_call_talks_half_of_the_time_in_frames_of_20_ms():
    times_ms, bits = arrivals("voice", 2_000_000, packet_bits=320)
    assert not (np.diff(times_ms) % 20).any()
    assert np.count_nonzero(bits == 320) / 50_000 == pytest.approx(0.5, abs=0.07)
