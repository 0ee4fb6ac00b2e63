"""The emulated cell on a cell stream."""

import numpy as np
import pytest

from benchmarks.handsets import Case, drop_of
from dca_sim.client._errors import SimError
from dca_sim.experiments.slot_measures import capacity
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.schedulers import InvalidDecisionError, LibraryScheduler
from tests.cells import emulate
from tests.support import lacking

UES = {"speed_kmh": [3, 3, 3, 10, 30, 100], "snr_db": [20, 10, 0, 15, 15, 10], "antennas": 4}
FEW = {"users": [UES], "carrier.prbs": 24, "uses": 300, "seed": 2}


class Watched:
    def __init__(self, scheduler, watch):
        self.policy, self._scheduler, self._watch = scheduler.policy, scheduler, watch

    def step(self, report):
        schedule = self._scheduler.step(report)
        self._watch(report, schedule)
        return schedule


def exchanges(changes):
    seen = []
    result = emulate(
        changes, wrap=lambda scheduler: Watched(scheduler, lambda *pair: seen.append(pair))
    )
    return result, seen


def test_the_scheduler_hears_only_what_a_gnb_would_and_as_late():
    _, seen = exchanges(FEW | {"uses": 100, "carrier.srs_ports": 8})
    reports = [report for report, _ in seen]
    assert [report.slot for report in reports] == [*range(100)]
    assert {report.slot - srs.slot for report in reports for srs in report.srs} == {6}
    assert {report.slot - slot for report in reports for slot in report.harq.slot} == {9}
    assert {report.slot - csi.slot for report in reports for csi in report.csi} == {9}
    assert {len(report.srs) for report in reports} == {0, 2}
    assert not any(ue.HasField("speed_kmh") for ue in reports[0].ues)
    assert [report.downlink.symbols for report in reports[:5]] == [12, 12, 12, 8, 0]
    srs = [srs for report in reports for srs in report.srs if srs.ue == 1]
    assert np.mean([each.snr_db for each in srs]) == pytest.approx(20 - 8, abs=2.5)
    assert {len(each.channel) for each in srs} == {12 * 4 * 32 * 8}


def test_mu_mimo_beats_su_mimo_with_an_srs_and_without():
    no_srs, plain = {"carrier.srs_ports": 0}, {"channel.receiver": "mmse"}
    variants = (
        {"policy.name": "su-mimo"},
        {},
        no_srs,
        plain | {"channel.calibration_errors": True},
    )
    single, ours, unsounded, imperfect = (emulate(FEW | {"uses": 600} | each) for each in variants)
    assert ours.fair_mbps > 1.45 * single.fair_mbps
    assert ours.fair_mbps > imperfect.fair_mbps > 1.2 * single.fair_mbps
    assert ours.fair_mbps > unsounded.fair_mbps > 1.15 * single.fair_mbps
    assert 0.05 < ours.bler < 0.15
    assert ours.mean_layers > 4 > single.mean_layers > 1


def test_a_strong_lone_ue_gets_the_peak_rate_of_ts_38_306():
    changes = {
        "users": [{"speed_kmh": 3, "snr_db": 45, "antennas": 4}],
        "channel.fading": "correlated",
    }
    changes |= {"carrier.prbs": 273, "carrier.pattern": "D", "carrier.symbols": 13, "uses": 60}
    _, seen = exchanges(changes)
    settled = [schedule.pdsch for _, schedule in seen[30:]]
    assert {(*each.layers, *each.mcs, *each.prbs, *each.transmission) for each in settled} == {
        (4, 27, 273, 1)
    }
    peak_bps = 4 * 8 * 948 / 1024 * 273 * 12 * 14 / 0.5e-3 * (1 - 0.14)  # section 4.1.2
    assert settled[0].tbs_bits[0] / 0.5e-3 == pytest.approx(peak_bps, rel=0.05)


def test_no_bit_is_lost_in_a_rough_cell_that_ues_join_and_leave():
    users = [
        UES | {"gap_ms": 6},
        {"speed_kmh": 3, "silent_srs": True, "joins_at": 50, "leaves_at": 203},
    ]
    rough = {"carrier.missed_grants": 0.1, "carrier.feedback_loss": 0.1, "carrier.ssb_slots": 4}
    traffic = {"traffic.load": 1, "traffic.packet_bits": 12_000, "carrier.prbs": 52, "uses": 400}
    result, seen = exchanges(FEW | rough | traffic | {"users": users})
    assert result.delivered_bits > 0.85 * result.offered_bits
    assert result.users[-1].in_flight_bits == 0
    assert [len(report.downlink.reserved_prbs) for report, _ in seen[40:46]] == [20] * 4 + [0, 0]
    assert np.mean([len(r.downlink.unavailable) for r, _ in seen]) == pytest.approx(0.72, abs=0.15)
    results = [result for report, _ in seen for result in report.harq.result]
    assert results.count(3) / len(results) == pytest.approx(0.19, abs=0.1)


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("dmrs_ports", 0b101010, "no DCI names"),
        ("dmrs_symbols", 8, "TS 38.211 gives"),
        ("tbs_bits", 8, "TS 38.214 gives"),
        ("mcs", 29, "may not know the TB's size"),
        ("first_prb", 1, "no whole subbands"),
        ("ue", 77, "unknown or unavailable"),
        ("process", 16, "no process 16"),
        ("transmission", 2, "does not hold"),
        ("layers", 0, "do not fit together"),
        ("precoders", 1.1, "of the power"),
    ],
)
def test_the_cell_refuses_a_schedule_that_cannot_be_sent(column, value, fault):
    def spoil(_report, schedule):
        if column == "precoders":
            schedule.pdsch.precoders = (
                np.frombuffer(schedule.pdsch.precoders, "<c8") * value
            ).tobytes()
        else:
            getattr(schedule.pdsch, column)[0] = value

    with pytest.raises(InvalidDecisionError, match=fault):
        emulate(FEW, wrap=lambda scheduler: Watched(scheduler, spoil))


def test_only_a_scenario_with_a_streams_key_runs_as_one():
    assert not read_inputs("nr-stateless", {}).scenario.is_cell_stream
    assert read_inputs("nr-stateless", {"users.0.antennas": 2}).scenario.is_cell_stream
    with pytest.raises(
        SimError, match=r"users.antennas is for NR slots, so it needs a \[carrier\]"
    ):
        read_inputs("paper", {"users.0.antennas": 2})


@pytest.mark.slow
def test_the_gain_holds_on_sionnas_drops():
    try:
        import sionna  # noqa: F401
    except ImportError:
        lacking("Sionna")
    for drop in (20, 21):
        runs = [
            drop_of(Case(12, {"uses": 600}), drop, {"policy.name": name})
            for name in ("", "su-mimo")
        ]
        ours, single = (capacity(each, LibraryScheduler(each.scenario)) for each in runs)
        assert ours["fair_mbps"] > 1.5 * single["fair_mbps"]
        assert 0.05 < ours["bler"] < 0.15
