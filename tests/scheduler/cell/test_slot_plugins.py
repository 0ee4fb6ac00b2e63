"""A plug-in's priorities on a cell stream."""

import os
from collections import Counter

import numpy as np
import pytest

from dca_scheduler import CellScheduler, PolicyError, SlotPolicyPlugin
from tests.cells import Host, beams
from tests.gates import install_plugins
from tests.support import serving, sim_json


def host_under(priorities, **config):
    return Host(CellScheduler(SlotPolicyPlugin(priorities)), **config)


def test_the_view_has_this_slots_news():
    views = []
    host = host_under(lambda view: views.append(view) or np.ones(len(view.id)))
    host.slot = 1000
    host.join(9, 20, bits=0).join(4, -3, bits=0).step()
    host.record_buffer(4, 800, waited_ms=7)
    host.step()
    view = views[-1]
    assert (view.slot, view.id.tolist(), view.buffer_bits.tolist()) == (1001, [9, 4], [0, 800])
    assert (view.waited_ms.tolist(), view.snr_db.round().tolist()) == ([0, 7], [20, -3])
    assert view.achievable_bps[0] > 2 * view.achievable_bps[1] > 0 < view.served_bps.min()


@pytest.mark.parametrize("favoured", [1, 2])
def test_priorities_choose_among_rivals_and_the_rest_are_still_paired(favoured):
    host = host_under(lambda view: np.where(view.id == favoured, 3e-200, 1e-200))
    host.join(1, channel=beams(0, 1)).join(2, channel=beams(0, 1)).join(3, channel=beams(5, 1))
    assert {grant.ue for grant in host.step().grants} == {favoured, 3}


def test_an_idle_ues_priority_does_not_flatten_the_others():
    host = host_under(lambda view: np.array([2.0, 1.0, 1e99]))
    host.join(1, 10).join(2, 12).join(3, bits=0)
    assert [grant.ue for grant in host.step().grants] == [1]


def test_one_over_the_served_rate_is_proportional_fair():
    def bits_under(host):
        bits = Counter()
        for ue, snr_db in enumerate((0, 10, 25)):
            host.join(ue, snr_db)
        for _ in range(300):
            bits.update({g.ue: g.tbs_bits for g in host.answer_all(host.step()).grants})
        return [bits[ue] for ue in range(3)]

    own = bits_under(host_under(lambda view: 1 / view.served_bps))
    assert own == pytest.approx(bits_under(Host(policy="pf")), rel=0.02)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [1, 2], r"shape \(2,\) for 1 UEs"),
        (lambda: [-1], "gave -1.0 to UE 7"),
        (lambda: [np.nan], "gave nan to UE 7"),
    ],
)
def test_a_failure_is_named_and_its_report_can_be_sent_again(wrong, cause):
    answers = iter([lambda: [1], wrong, lambda: [1]])
    host = host_under(lambda _view: next(answers)()).join(7, bits=500)
    host.answer_all(host.step(), "not-sent")
    with pytest.raises(PolicyError, match=cause):
        host.step()
    schedule = host.referee.check(host.report, host.scheduler.step(host.report))
    assert [(grant.ue, grant.transmission) for grant in schedule.grants] == [(7, 1)]


def test_a_server_offers_an_installed_plug_in(tmp_path, monkeypatch):
    source = "from dca_scheduler import *\nODD = SlotPolicyPlugin(lambda view: view.id % 2)"
    install_plugins(tmp_path, "odd", source, "odd = odd:ODD", "slot_policies")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with serving("--warm-only=cells") as server:
        flags = "--policy", "odd", "--uses", 40, "--server", server.address
        ues = sim_json("run", "nr", *flags)["users"]
    assert {ue["id"] % 2 for ue in ues if ue["grants"]} == {1}
    assert [*ues[1]["reasons"]] == ["its priority is 0"]
