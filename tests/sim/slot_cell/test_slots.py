"""The emulated cell in slots."""

import gc
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from dca_sim.client._errors import SimError
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.pattern import planned_slots
from dca_sim.world.schedulers import InvalidDecisionError, LibraryScheduler
from tests.support import lacking, metric, sim, sim_json

FEW = {"users": [{"speed_kmh": [3, 3, 3, 10, 30, 100], "snr_db": [20, 10, 0, 15, 15, 10]}]}
FEW |= {"cell.antennas": 8, "uses": 400}


def emulation_of(overrides, name="nr-stateless", wrap=lambda scheduler: scheduler):
    inputs = read_inputs(name, overrides)
    return SlotEmulation(inputs, wrap(LibraryScheduler(inputs.scenario)))


def emulate(overrides, observers=(), **options):
    emulation = emulation_of(overrides, **options)
    emulation.run(observers)
    result = emulation.result()
    for each in (result, *result.users):
        accounted_bits = each.delivered_bits + each.queued_bits + each.in_flight_bits
        assert accounted_bits == pytest.approx(each.offered_bits, abs=1e-3)
    return result


@pytest.mark.parametrize("numerology", range(4))
@pytest.mark.parametrize(
    ("pattern", "special"),
    [("DDDSU", 9), ("DSUUU", 2), ("DDDSUDDSUU", [3, 14]), ("D", 0), ("20", 5)],
)
def test_each_pattern_runs_with_no_grant_in_an_uplink_slot(numerology, pattern, special):
    if pattern == "20":  # milliseconds
        pattern = "".join("D" * (10 * 2**numerology - 1 - n) + "S" + "U" * n for n in (2, 4))
    carrier = {"numerology": numerology, "pattern": pattern, "special_symbols": special}
    slots = []
    result = emulate(
        FEW | {"carrier": carrier | {"soundings": 2}, "uses": 200},
        [lambda sent, _: slots.append(sent)],
    )
    for sent in slots:
        letter = pattern[sent.number % len(pattern)]
        assert bool(sent.groups) == (letter == "D" or (letter == "S" and special != 2))
        assert not sent.sounded_ids or letter == "U" or pattern == "D"
        assert len(sent.sounded_ids) <= 2
    assert {user for sent in slots for user in sent.sounded_ids} == {*range(1, 7)}
    assert result.seconds == 0.2 / 2**numerology
    assert result.throughput_mbps > 0


def test_special_slots_take_their_lengths_in_turn_and_choose_for_the_uplink_after_them():
    changes = {"carrier.pattern": "uds-uu ds", "carrier.special_symbols": [4, 11]}
    shapes = [
        each.shape for each in planned_slots(read_inputs("nr-stateless", changes).scenario.carrier)
    ]
    assert [each and (each.symbols, each.soundings) for each in shapes] == [
        *(None, (13, 0), (4, 16), None, None, (13, 0), (11, 8))
    ]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("carrier.pattern", "UUU", "not only U"),
        ("carrier.pattern", "DXU", "letters D, S and U"),
        ("carrier.special_symbols", [3, 4], "2 values for 1 special"),
        ("carrier.prbs", 276, "carrier.prbs is '276'"),
        ("seconds", 0, "--seconds must be"),
    ],
)
def test_a_wrong_carrier_is_refused(key, value, cause):
    with pytest.raises(SimError, match=cause):
        read_inputs("nr-stateless", {key: value})


def test_seeing_age_beats_being_blind_to_it_and_one_user_on_a_block():
    run = {"uses": 600}
    ours, blind, single, learnt = (
        emulate(run | more)
        for more in (
            {},
            {"channel.coherence_scale": 1e4, "cell.max_users": 6},
            {"cell.max_users": 1},
            {"channel.learn_speeds": True},
        )
    )
    assert ours.fair_mbps > 1.25 * blind.fair_mbps
    assert ours.fair_mbps > 1.7 * single.fair_mbps
    assert learnt.fair_mbps > 0.9 * ours.fair_mbps
    assert 0.05 < ours.bler < 0.16 < blind.bler
    assert ours.mean_layers > 4 > 1 == single.mean_layers
    rates = [user.throughput_mbps for user in ours.users]
    assert ours.fair_mbps == pytest.approx(48 * np.prod(rates) ** (1 / 48))
    assert ours.throughput_mbps == pytest.approx(ours.delivered_bits / 0.3e6)


def test_a_strong_lone_user_gets_the_carriers_peak_rate_and_waits_under_a_slot():
    user = {"users": [{"speed_kmh": 3, "snr_db": 45}], "carrier.pattern": "D", "uses": 300}
    assert emulate(user).throughput_mbps == pytest.approx(55_304 / 500)
    light = emulate(user | {"traffic.load": 2, "traffic.packet_bits": 1000})
    assert light.offered_bits == pytest.approx(2e6 * 0.15, rel=0.2)
    assert (light.mean_packet_delay_ms, light.bler) == (0.75, 0)  # half a slot, and then its own
    assert light.mean_delay_ms == pytest.approx(0.75, rel=0.02)


class Meddling:
    def __init__(self, scheduler, meddle):
        self.policy, self.needs_channel = scheduler.policy, False
        self._scheduler, self._meddle = scheduler, meddle

    def decide_slot(self, slot, reports):
        decision = self._scheduler.decide_slot(slot, reports)
        changes = self._meddle(decision.grants) if len(set(decision.grants.dmrs_port)) > 2 else {}
        return replace(decision, grants=replace(decision.grants, **changes))


def test_the_cell_never_trusts_a_predicted_sinr():
    def users_when_told(sinr_db):
        def boast(grants):
            return {"sinr_db": [sinr_db] * len(grants.user_id)}

        return emulate(FEW, wrap=lambda scheduler: Meddling(scheduler, boast)).users

    assert users_when_told(-99.0) == users_when_told(-50.0)


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("dmrs_port", 1, "ports on shared blocks"),
        ("tbs_bits", 8, "TS 38.214 gives|bits again"),
        ("first_prb", 1, "break its steps|ports on shared blocks"),
        ("dmrs_symbols", 3, "DMRS symbols"),
        ("user_id", 77, "were not reported"),
        ("mcs", 32, "has MCS 32"),
    ],
)
def test_the_cell_refuses_a_grant_that_cannot_be_sent(column, value, fault):
    def spoil(grants):
        return {column: (value, *getattr(grants, column)[1:])}

    with pytest.raises(InvalidDecisionError, match=fault):
        emulate(FEW, wrap=lambda scheduler: Meddling(scheduler, spoil))


def test_combining_rescues_nearly_every_failed_block():
    result = emulate(FEW)
    assert result.retransmissions > 50
    assert result.retransmissions < 1.2 * result.bler * (result.grants - result.retransmissions)


def test_no_bit_is_lost_to_lost_feedback_a_deaf_user_or_users_that_leave():
    users = [
        {"speed_kmh": [3, 3, 30]},
        {"speed_kmh": 3, "snr_db": -40},
        {"speed_kmh": 3, "joins_at": 50, "leaves_at": 203},
    ]
    traffic = {"traffic.load": 3, "traffic.packet_bits": 4000, "carrier.feedback_loss": 0.05}
    result = emulate(FEW | traffic | {"users": users, "uses": 1500})
    *served, deaf, leaver = result.users
    assert all(user.delivered_bits > 0.9 * user.offered_bits for user in served)
    assert (deaf.delivered_bits, leaver.in_flight_bits) == (0, 0)
    assert result.dropped_blocks > 0
    assert any("user 4 grows" in warning for warning in result.warnings)


def test_a_carrier_makes_any_scenario_run_in_slots():
    result = emulate({"carrier.prbs": 24, "seconds": 0.1, "policy.delay_target": 20}, name="paper")
    assert result.slots == 200
    assert result.throughput_mbps == pytest.approx(5 * 1.5, rel=0.1)
    assert "channel.fading is `correlated`" in result.assumptions[0]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    emulation, sizes = emulation_of(FEW | {"traffic.load": 2, "traffic.packet_bits": 1200}), []
    emulation.run()
    tracemalloc.start()
    for emulation.ends_at in (2 * 2048, 6 * 2048):
        emulation.run()
        gc.collect()  # which empties Python's own free lists
        # A histogram's buckets are bounded, but fill as the machine's latency wanders.
        held = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(False, "*/histogram.py")]
        )
        sizes.append(sum(trace.size for trace in held.traces))
        del held
    tracemalloc.stop()
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.slow
def test_slots_run_on_sionnas_channels_which_vary_over_frequency():
    try:
        from dca_sim.world.channels.sionna_fading import SionnaFading
    except ImportError:
        lacking("Sionna")
    changes = FEW | {"channel.fading": "sionna"}
    rows = SionnaFading(read_inputs("nr-stateless", changes)).spectra(
        np.arange(6), np.array([0, 1e4, 2e7])
    )
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    near, far = np.abs(np.vecdot(rows[0], rows[1:])).mean(axis=1)
    assert near > 0.99 > 0.95 > far
    result = emulate(changes)
    assert result.mean_layers > 2
    assert 0.05 < result.bler < 0.15


def test_run_reports_draws_and_is_counted_by_the_server(server, tmp_path):
    before, page = metric(server, "dca_slots_total"), tmp_path / "nr.html"
    result = sim_json("run", "nr", "--seconds", 0.05, "--server", server.address, "--report", page)
    assert (result["slots"], metric(server, "dca_slots_total") - before) == (100, 80)
    assert result["fair_mbps"] <= result["throughput_mbps"]
    assert [user["id"] for user in result["users"]] == list(range(1, 49))
    assert "Slots and PRBs" in page.read_text()
    assert "Rate against speed" in page.read_text()
    refused = sim("run", "nr", "--policy", "qqs", "--server", server.address, status=1)
    assert "one that fills slots" in refused.stderr


@pytest.mark.slow
def test_compare_speaks_megabits_and_milliseconds(tmp_path):
    flags = ("--seconds", 0.05, "--seeds", 1, "--load", 0.5, "--report", tmp_path / "c.html")
    shown = sim("compare", "nr", "--policy", "adaptive:soundings=48,tdma", *flags).stdout
    for words in ("Fair rate", "5th percentile", "BLER", "Layers", "In Mbit/s", "In ms"):
        assert words in " ".join(shown.split())


@pytest.mark.slow
def test_nr_runs_with_a_capture_and_a_drive_test(server, measurements):
    files = ("--traffic", measurements / "traffic/embb_04_10.csv")
    files += ("--mobility", measurements / "mobility/Driving_B_2019.12.16_07.22.43.csv")
    result = sim_json("run", "nr", "--seconds", 0.5, "--server", server.address, *files)
    assert result["throughput_mbps"] > 0
    assert len({user["speed_kmh"] for user in result["users"]}) > 10


def test_ask_explains_a_slot(server, tmp_path):
    users = {
        "id": [1, 2, 3, 4, 5],
        "queue_bits": [9e5, 9e5, 0, 9e4, 0],
        "speed_kmh": [3] * 5,
        "channel_age": [0, 0, 0, "NaN", 0],
        "retransmit_bits": [0, 0, 0, 0, 10**6],
    }
    slot = {"prbs": 8, "symbols": 13, "soundings": 1}
    path = tmp_path / "slot.json"
    path.write_text(json.dumps({"cell": {"antennas": 8}, "slot": slot, "users": users}))
    answer = sim_json("ask", path, "--server", server.address)
    assert (sorted(answer["grants"]["user_id"]), answer["sound_user_ids"]) == ([1, 2], [4])
    assert [user["reason"] for user in answer["users"]] == [
        *["new data, in a group of 2"] * 2,
        "it has no data",
        "it has no estimate, so it cannot share blocks",
        "its retransmission is too large for this slot",
    ]
    assert "0–7" in sim("ask", path, "--server", server.address).stdout
