"""Each reason, in a cell that has that cause and no other. With the cause gone, UE 1 is served."""

import numpy as np
import pytest

from dca_scheduler import Cell, CellScheduler, Slot, SlotPolicyPlugin, Users, schedule_slot
from dca_scheduler.slots.reasons import REASONS
from dca_sim.client import SlotTracker
from tests.cells import FULL, Host, beams
from tests.support import ROOT


def no_data(has_cause):
    return Host().join(1, bits=0 if has_cause else FULL), {}


def no_pdsch(has_cause):
    return Host().join(1), {"symbols": 2 if has_cause else 3}


def unavailable(has_cause):
    return Host().join(1), {"unavailable": [1] * has_cause}


def no_prb(has_cause):
    return Host().join(1, max_prbs=4), {"reserved_prbs": [0 if has_cause else 4]}


def full_slice(has_cause):
    host = Host(slices=[{"id": 1, "max_share": 0.01 if has_cause else 1}]).join(1, slice=1)
    for _ in range(5):
        host.answer_all(host.step())
    return host, {}


def capped(has_cause):
    return Host().join(1, flows=[{"max_bps": 0 if has_cause else 1e9}]), {}


def unreachable(has_cause):
    host = Host().join(1)
    for _ in range(70):
        host.answer_all(host.step(), not has_cause)
    return host, {}


def no_process(has_cause):
    host = Host(harq_processes=1 if has_cause else 2).join(1)
    host.step()
    return host, {}


def no_fit(has_cause):
    host = Host().join(1, 30)
    host.answer_all(host.step(), False)
    host.record_buffer(1, 0)
    return host, {"symbols": 3 if has_cause else 12}


def waiting(has_cause):
    flows = [{"delay_budget_ms": 100 if has_cause else 5}]
    return Host().join(1, bits=300, flows=flows).join(2), {}


def no_priority(has_cause):
    plugin = SlotPolicyPlugin(lambda view: view.id * (not has_cause))
    return Host(CellScheduler(plugin)).join(1), {}


def not_its_turn(has_cause):
    host = Host(policy="round-robin").join(2, bits=FULL * has_cause).join(1)
    return host, {}


def rivals(ours, **config):
    host = Host(**config).join(1, channel=ours, flows=[{"weight": 0.5}])
    return host.join(2, channel=beams(0, 1))


def no_grant_left(has_cause):
    return rivals(beams(1, 1)), {"max_grants": 1 if has_cause else 2}


def unpairable(has_cause):
    return rivals(None if has_cause else beams(1, 1)), {}


def too_weak(has_cause):
    host = Host(max_ues=1).join(1, -30 if has_cause else 10, flows=[{"weight": 2}]).join(2, 10)
    return host, {}


def outranked(has_cause):
    return rivals(beams(0 if has_cause else 1, 1)), {}


CASES = {
    "no data": no_data,
    "no PDSCH in this slot": no_pdsch,
    "unavailable": unavailable,
    "no PRB that it hears is free": no_prb,
    "its slice is at its greatest share": full_slice,
    "at its maximum rate": capped,
    "unreachable, so only probed": unreachable,
    "no free HARQ process": no_process,
    "its retransmission does not fit this slot": no_fit,
    "waiting to share a grant": waiting,
    "its priority is 0": no_priority,
    "not its turn": not_its_turn,
    "max_grants is reached": no_grant_left,
    "no SRS or PMI to pair it by": unpairable,
    "too weak for MCS 0": too_weak,
    "outranked": outranked,
}


@pytest.mark.parametrize("reason", REASONS[1:])
@pytest.mark.parametrize("has_cause", [True, False])
def test_a_reason_is_given_just_where_its_cause_is(reason, has_cause):
    host, room = CASES[reason](has_cause)
    schedule = host.step(**room, explain=True)
    assert schedule.ues[0].reason == (reason if has_cause else "served")
    assert (1 in [grant.ue for grant in schedule.grants]) != has_cause
    assert f"`{reason}`" in (ROOT / "docs/slots.md").read_text()


def test_reasons_are_counted_in_every_downlink_slot_whether_asked_for_or_not():
    host = Host(harq_processes=2).join(1)
    for symbols in (12, None, 12, 12, 2, 12):
        host.step(symbols)
    assert host.status()[1].reason_slots == {"served": 2, "no free HARQ process": 2}


@pytest.mark.parametrize(
    ("room", "reason"),
    [
        ({"max_grants": 0}, "max_grants is reached"),
        ({"reserved_prbs": range(0, 52, 4)}, "no PRB that it hears is free"),
    ],
)
def test_a_slot_with_symbols_but_no_room_says_what_it_lacks(room, reason):
    (status,) = Host().join(1).step(**room, explain=True).ues
    assert (status.reason, status.reason_slots) == (reason, {reason: 1})


def test_every_loser_of_a_crowd_gets_the_same_reason_and_a_full_band_is_no_lack_of_grants():
    def reasons(policy, **room):
        host = Host(policy=policy)
        for ue in range(30):
            host.join(ue)
        return {status.reason for status in host.step(**room, explain=True).ues} - {"served"}

    assert reasons("adaptive") == {"no SRS or PMI to pair it by"}
    assert reasons("su-mimo", max_grants=1) == {"outranked"}


def test_round_robin_gives_each_ue_its_turn_whatever_the_tdd_pattern():
    host, served = Host(policy="round-robin"), []
    for ue in range(10):
        host.join(ue)
    for slot in range(50):
        served += [g.ue for g in host.answer_all(host.step(None if slot % 5 == 4 else 12)).grants]
    assert np.bincount(served).tolist() == [4] * 10


def stateless(slot=None, policy="adaptive", rows=(0, 1), **own):
    """Return the reason of the first of two UEs, which counts less."""
    columns = {"queue_bits": 1e7, "retransmit_bits": 0, "channel_age": 0} | own
    others = {"queue_bits": 1e7, "retransmit_bits": 0, "channel_age": 0}
    both = {name: [value, others[name]] for name, value in columns.items()}
    users = Users(id=[2, 1], speed_kmh=[3, 3], priority=[0.5, 1], **both)
    channel = beams(0, 2)[[*rows]]
    request = Cell(16, snr_db=20), Slot(**{"prbs": 52, "symbols": 13} | (slot or {})), users
    return schedule_slot(*request, policy, channel, explain=True).reasons[0]


@pytest.mark.parametrize(
    ("reason", "cause"),
    [
        ("served", {}),
        ("no data", {"queue_bits": 0}),
        ("no PDSCH in this slot", {"slot": {"symbols": 2}}),
        ("no free HARQ process", {"queue_bits": -0.0}),
        ("its retransmission does not fit this slot", {"queue_bits": 0, "retransmit_bits": 10**6}),
        ("not its turn", {"policy": "tdma", "channel_age": 999}),
        ("max_grants is reached", {"slot": {"max_grants": 1}}),
        ("no SRS or PMI to pair it by", {"channel_age": np.nan}),
        ("outranked", {"rows": (0, 0)}),
    ],
)
def test_so_is_a_stateless_slots(reason, cause):
    assert stateless(**cause) == reason


def test_the_tracker_does_not_pass_a_ue_with_no_free_process_off_as_empty():
    tracker, reasons = SlotTracker({"antennas": 4}), []
    for now in range(17):
        tracker.start_slot(now)
        columns = tracker.reports(id=[1], queue_bits=[1e6])
        frame, channel = columns.pop("frame"), columns.pop("channel")
        request = Cell(4), Slot(52, 13), Users(**columns), None, channel
        decision = schedule_slot(*request, frame=frame, explain=True)
        tracker.record_decision(decision)
        reasons += decision.reasons
    assert reasons == ["served"] * 16 + ["no free HARQ process"]
