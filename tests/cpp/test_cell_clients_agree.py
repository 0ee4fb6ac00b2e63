"""What the C++ `CellClient` adds to the tests of `tests/sim/client`, which drive both."""

import numpy as np
import pytest

from dca.v1 import cell_pb2 as pb
from dca_sim.client import CellClient, five_qi_flow
from dca_sim.client._cell.five_qi import DELAY_BUDGETS_MS
from tests.cpp.cell_client import CppCellClient, word
from tests.scheduler.cell.test_any_stream import WildHost

pytestmark = pytest.mark.slow
CELL = {"antennas": 4, "prbs": 52}


def answers(client, seed):
    host = WildHost(seed)
    with client as host.scheduler:
        for _ in range(60):
            host.run_slot()
    for answer in host.answers:
        pdsch, lost = answer.pdsch, answer.abandoned
        floats = np.concatenate([pdsch.sinr_db, np.frombuffer(pdsch.precoders, "<f4")])
        pdsch.ClearField("sinr_db")
        pdsch.ClearField("precoders")
        yield pdsch, sorted(zip(lost.ue, lost.process, lost.slot, strict=True)), floats


@pytest.mark.parametrize("has_server", [False, True])
def test_any_cell_gets_the_same_schedules_in_both_languages(server, tmp_path, has_server):
    address, grants = server.address if has_server else f"local:{tmp_path}/none", 0
    for seed in range(20):
        clients = (
            kind(address, timeout_s=60 * has_server, fallback=True)
            for kind in (CellClient, CppCellClient)
        )
        for python, cpp in zip(*(answers(client, seed) for client in clients), strict=True):
            assert cpp[:2] == python[:2]
            np.testing.assert_allclose(cpp[2], python[2], atol=1e-5)
            grants += len(cpp[0].ue)
    assert grants > 300


def test_a_5qi_has_the_same_budget_in_both(server):
    with CppCellClient(server.address) as cell:
        flows = {five_qi: cell.call("five_qi", five_qi) for five_qi in range(256)}
    assert {five_qi: flow["delayBudgetMs"] for five_qi, flow in flows.items() if flow} == {
        five_qi: five_qi_flow(five_qi, core_delay_ms=1).delay_budget_ms
        for five_qi in DELAY_BUDGETS_MS
    }


def test_a_call_out_of_turn_is_refused_and_loses_nothing(server):
    with CppCellClient(server.address, CELL, timeout_s=60) as cell:
        assert "submit one first" in cell.call("collect")["status"]["message"]
        cell.submit(0, 12)
        for name in ("schedule", "step"):
            refusal = cell.call(name, word(pb.SlotReport(slot=1)))["status"]
            assert refusal == {"code": 9, "message": "1 slot(s) are in flight; collect them first"}
        assert cell.collect().slot == 0
        for slot, name in enumerate(("schedule", "step"), 1):
            assert cell.call(name, word(pb.SlotReport(slot=slot)))["message"]["slot"] == str(slot)


def test_a_release_takes_the_ues_unsent_news_with_it(server):
    sent = []
    with CppCellClient(server.address, CELL, on_schedule=lambda *m: sent.append(m[1])) as cell:
        for ue in (1, 2):
            cell.add_ue(ue)
            cell.record_buffer(ue, 500)
            cell.record_csi(ue, 0, cqi=9)
            cell.record_feedback(ue, 0, True, 0)
            cell.record_srs(ue, 0, np.ones((13, 1, 4)))
        cell._record()
        cell.release_ue(1)
        cell.submit(0, 12)
        assert [grant.ue for grant in cell.collect(60).grants] == [2]
    (report,) = sent
    assert [*report.harq.ue, *report.buffers.ue, *(each.ue for each in report.csi)] == [2] * 3
    assert (len(report.srs), len(report.ues), len(report.buffers.waited_ms)) == (1, 1, 1)
