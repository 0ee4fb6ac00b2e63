"""Delay budgets, small packets and slices, slot by slot."""

from itertools import pairwise

import pytest

from dca_sim.client import five_qi_flow
from tests.cells import Host, beams


def slots_of(host, ue, slots):
    schedules = [host.answer_all(host.step()) for _ in range(slots)]
    return [each.slot for each in schedules if any(grant.ue == ue for grant in each.grants)]


@pytest.mark.parametrize(("budget_ms", "earliest", "latest"), [(5, 0, 0), (40, 40, 75)])
def test_a_packet_beside_a_download_waits_as_long_as_its_budget_allows(budget_ms, earliest, latest):
    host = Host().join(1).join(2, bits=320, flows=[{"delay_budget_ms": budget_ms}])
    (slot,) = slots_of(host, 2, 100)
    assert earliest <= slot <= latest


def test_short_transfers_one_after_another_do_not_silence_a_download():
    host, served_slots = Host(max_ues=1).join(0, cqi=12), []
    for ue in range(1, 9):
        host.join(ue, cqi=12, bits=0)
    for slot in range(400):
        if slot >= 200 and slot % 12 == 0 and slot < 300:
            host.record_buffer(slot // 12 % 8 + 1, 400_000)
        served_slots += [slot for grant in host.answer_all(host.step()).grants if grant.ue == 0]
    assert max(b - a for a, b in pairwise(served_slots)) <= 50


def test_a_packet_in_an_idle_cell_waits_for_nothing():
    host = Host().join(2, bits=320, flows=[five_qi_flow(1)])
    assert slots_of(host, 2, 10) == [0]


def test_packets_take_one_layer_on_a_few_prbs_under_the_downloads():
    host = Host()
    for ue in (1, 2):
        host.join(ue, channel=beams(2 * ue, 2))
    for ue in (3, 4, 5):
        host.join(ue, bits=1500, channel=beams(2 * ue, 2), flows=[{"delay_budget_ms": 5}])
    grants = {grant.ue: grant for grant in host.step().grants}
    assert [(grants[ue].prbs, grants[ue].layers) for ue in (1, 2)] == [(52, 2)] * 2
    for ue in (3, 4, 5):
        assert grants[ue].layers == 1
        assert grants[ue].prbs <= 8
        assert grants[ue].tbs_bits >= 1500


@pytest.mark.parametrize(("policy", "is_favoured"), [("adaptive", True), ("pf", False)])
def test_a_short_transfer_goes_ahead_of_a_download(policy, is_favoured):
    host = Host(policy=policy).join(1, cqi=9, flows=[{"weight": 2}]).join(2, cqi=9, bits=0)
    slots_of(host, 1, 400)
    host.record_buffer(2, 4e5)
    slots = slots_of(host, 2, 200)
    assert (slots[-1] == 399 + len(slots)) == is_favoured


def test_a_slices_bounds_may_change_while_the_cell_runs():
    host = Host(slices=[{"id": 1, "min_share": 0.8}]).join(1, slice=1).join(2)
    assert len(slots_of(host, 1, 400)) / 400 == pytest.approx(0.8, abs=0.03)
    host.configure(host.config | {"slices": [{"id": 1, "max_share": 0.2}]})
    assert len(slots_of(host, 1, 400)) / 400 == pytest.approx(0.2, abs=0.03)


def test_a_5qi_gives_its_delay_budget():
    assert five_qi_flow(1).delay_budget_ms == 100
    assert five_qi_flow(82, core_delay_ms=1, id=3).delay_budget_ms == 9
    with pytest.raises(ValueError, match="5QI 11 is not standardized"):
        five_qi_flow(11)


def test_a_download_that_carries_a_packet_with_no_time_to_spare_gets_a_margin():
    def mcs(budget_ms):
        host = Host().join(
            1, 12, bits=0, flows=[{"id": 1, "delay_budget_ms": budget_ms}, {"id": 0}]
        )
        host.record_buffer(1, 1e9)
        host.record_buffer(1, 800, flow=1)
        return host.step().grants[0].mcs

    assert mcs(8) < mcs(12) == mcs(100)
