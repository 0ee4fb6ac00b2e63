"""Cell reports in any form: the kernels must read them as protobuf does."""

from google.protobuf.message import DecodeError

from dca.v1 import cell_pb2 as pb
from dca_scheduler import InvalidRequestError
from dca_scheduler.wire.cell_session import CellSession
from dca_sim.slot_cell.stream.validity import Referee
from tests.cells import Host, beams


def usual_reports():
    """The first two open a cell with TBs in flight, and the rest may follow them."""
    host = Host(antennas=4, prbs=8, slices=[{"id": 1, "min_share": 0.5}])
    host.join(1, channel=beams(0, 2, 4)).join(2, cqi=9, slice=1)
    host.add_ue(300, flows=[{"id": 0, "delay_budget_ms": 5}, {"id": 9, "guaranteed_bps": 1e6}])
    reports = []
    for n in range(6):
        host.record_buffer(300, 400, 9 * (n % 2), 1.5)
        host.record_csi(1, n, snr_db=9, cqi=7, precoder=beams(0, 2, 4).T)
        host.sound(2, beams(1, 1, 4), prbs_per_sample=4)
        room = {"reserved_prbs": [7] * (n % 2), "unavailable": [2] * (n == 3), "max_grants": 3}
        host.answer_all(host.step(srs_ports=2, explain=n == 4, **room), n % 3 > 0)
        reports.append(host.report)
        if n == 4:
            host.release_ue(1)
    return reports


_OPENING = usual_reports()[:2]


def answer_to(message, referee=None):
    session = CellSession("adaptive")
    for report in _OPENING:
        schedule = pb.SlotSchedule.FromString(session.step(report.SerializeToString())[0])
        if referee:
            referee.check(report, schedule)
    try:
        schedule = pb.SlotSchedule.FromString(session.step(message)[0])
    except InvalidRequestError as error:
        return str(error)
    except DecodeError:
        return None
    schedule.ClearField("compute_ns")
    return schedule


def check_report(message):
    """Return the schedule, the refusal's words, or None for bytes that are no report."""
    answer = answer_to(message, referee := Referee())
    try:
        report = pb.SlotReport.FromString(message)
    except DecodeError:
        assert not isinstance(answer, pb.SlotSchedule)
        return None
    report.DiscardUnknownFields()
    assert answer == answer_to(report.SerializeToString()) is not None
    if isinstance(answer, pb.SlotSchedule):
        assert answer.slot == report.slot
        if not (report.harq.ue or report.ues):  # which could tell the referee what is not true
            referee.check(report, answer)
    return answer
