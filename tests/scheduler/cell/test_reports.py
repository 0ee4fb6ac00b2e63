"""What a cell stream accepts, and that a bad report changes nothing."""

import re

import numpy as np
import pytest

from dca.v1 import cell_pb2 as pb
from dca_scheduler import CellScheduler, InvalidRequestError
from tests.cells import Host, beams

CONFIG = {"antennas": 4, "prbs": 8}
NAN = np.full(16, np.nan, "<c8").tobytes()


def running_cell():
    scheduler = CellScheduler()
    ues = [{"id": 7, "antennas": 2}, {"id": 8, "flows": [{"id": 4}, {"id": 5}]}]
    scheduler.step(pb.SlotReport(slot=10, config=CONFIG, ues=ues))
    return scheduler


def next_answers(scheduler):
    report = pb.SlotReport(slot=11, downlink={"symbols": 12}, explain=True, srs_ports=2)
    report.buffers.CopyFrom(pb.Buffers(ue=[7], bits=[900]))
    schedule = scheduler.step(report)
    schedule.ClearField("compute_ns")
    return schedule


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"slot": 10}, "slot is 10; it must be after the last report's, 10"),
        ({"config": CONFIG | {"prbs": 9}}, "config.prbs is 9; it must be 8, as in the first"),
        ({"config": CONFIG | {"policy": {"name": "gap"}}}, "config.policy.name is 'gap'"),
        ({"config": CONFIG | {"policy": {"theta": -1}}}, "config.policy.theta is -1"),
        (
            {"ues": [{"id": 9, "antennas": 5}]},
            "ues[1].antennas (UE 9) is 5; it must be a whole number from 1 to 4",
        ),
        ({"ues": [{"id": 9, "max_layers": 2}]}, "ues[1].max_layers (UE 9) is 2"),
        ({"ues": [{"id": 9, "mcs_table": 3}]}, "mcs_table (UE 9) is 3"),
        ({"ues": [{"id": 9, "speed_kmh": -1}]}, "speed_kmh (UE 9) is -1"),
        ({"ues": [{"id": 9, "flows": [{"id": 1}] * 2}]}, "flows (UE 9) is [1, 1]"),
        ({"ues": [{"id": 9, "flows": [{"weight": 0}]}]}, "flows[0].weight (UE 9) is 0"),
        ({"ues": [{"flows": [{"delay_budget_ms": 0}]}]}, "delay_budget_ms (UE 0) is 0"),
        ({"ues": [{"flows": [{"guaranteed_bps": 9, "max_bps": 8}]}]}, "max_bps (UE 0) is 8"),
        ({"ues": [{"max_prbs": 3}]}, "max_prbs (UE 0) is 3"),
        ({"config": CONFIG | {"slices": [{"id": 3, "min_share": 2}]}}, "min_share (slice 3) is 2"),
        ({"config": CONFIG | {"slices": [{"id": n, "min_share": 0.6} for n in (1, 2)]}}, "is 1.2"),
        ({"harq": {"ue": [7], "process": [16], "result": [1]}}, "harq.process[0] (UE 7) is 16"),
        ({"harq": {"ue": [7], "process": [1], "result": [0]}}, "harq.result[0] (UE 7) is 0"),
        ({"harq": {"ue": [7], "process": [1]}}, "harq.result is 0 entries long"),
        (
            {"buffers": {"ue": [8], "bits": [1]}},
            "buffers.flow[0] (UE 8) is 0; it must be the id of one of the UE's flows: 4, 5",
        ),
        ({"buffers": {"ue": [7], "bits": [1], "waited_ms": [-1]}}, "waited_ms[0] (UE 7) is -1"),
        ({"buffers": {"before_slot": 12}}, "buffers.before_slot is 12"),
        ({"csi": [{"ue": 7, "rank": 3}]}, "csi[0].rank (UE 7) is 3; it must be from 1 to 2"),
        ({"csi": [{"ue": 7, "cqi": 16}]}, "csi[0].cqi (UE 7) is 16"),
        ({"csi": [{"ue": 7, "snr_db": np.nan}]}, "csi[0].snr_db (UE 7) is nan"),
        ({"csi": [{"ue": 7, "slot": 12}]}, "csi[0].slot (UE 7) is 12; it must be at most"),
        ({"csi": [{"ue": 7, "rank": 2, "precoder": bytes(32)}]}, "4 antennas × 2 layers × 8"),
        ({"csi": [{"ue": 7, "precoder": bytes(32)}]}, "precoder (UE 7) is all zeros"),
        ({"srs": [{"ue": 7, "channel": bytes(64)}]}, "2 samples × 2 UE antennas × 4 antennas"),
        ({"srs": [{"ue": 7, "channel": NAN}]}, "srs[0].channel (UE 7) is (nan+0j) at entry 0"),
        ({"srs": [{"ue": 7, "prbs_per_sample": 0}]}, "prbs_per_sample (UE 7) is 0"),
        ({"downlink": {"symbols": 15}}, "downlink.symbols is 15"),
        (
            {"downlink": {"symbols": 13, "first_symbol": 2}},
            "first_symbol is 2; it must be from 0 to 1",
        ),
        ({"downlink": {"reserved_prbs": [8]}}, "reserved_prbs is 8"),
    ],
)
def test_a_bad_report_is_refused_by_name_and_changes_nothing(fields, words):
    scheduler, bad = running_cell(), pb.SlotReport(slot=11, ues=[{"id": 1}], srs_ports=4)
    bad.MergeFrom(pb.SlotReport(**fields))
    with pytest.raises(InvalidRequestError, match=re.escape(words)):
        scheduler.step(bad)
    assert next_answers(scheduler) == next_answers(running_cell())


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (None, "config is missing"),
        ({"prbs": 8}, "config.antennas is 0"),
        (CONFIG | {"prbs": 276}, "config.prbs is 276"),
        (CONFIG | {"x_overhead": 5}, "0, 6, 12 or 18"),
        (CONFIG | {"harq_processes": 33}, "from 1 to 32"),
        (CONFIG | {"carrier_hz": 0}, "config.carrier_hz is 0"),
        (CONFIG | {"target_bler": 1}, "config.target_bler is 1"),
    ],
)
def test_a_stream_starts_with_its_first_good_configuration(config, words):
    scheduler = CellScheduler()
    with pytest.raises(InvalidRequestError, match=words):
        scheduler.step(pb.SlotReport(slot=5, config=config))
    assert scheduler.step(pb.SlotReport(config=CONFIG)).policy == "adaptive"


def test_news_of_an_unknown_ue_is_counted_and_a_released_id_starts_afresh():
    host = Host().join(1).join(2, cqi=15)
    host.step()
    host.release_ue(1)
    host.record_buffer(1, 5)
    host.record_csi(99, 0, cqi=3)
    assert [grant.ue for grant in host.step(unavailable=[98]).grants] == [2]
    assert host.answer.unknown_ue_news == 3
    host.release_ue(2)
    host.add_ue(2)
    status = host.status()[2]
    assert (status.reason, status.snr_db, status.served_bps < 10) == ("no data", 0, True)


def test_the_policy_may_change_and_slots_may_start_anywhere():
    host = Host()
    host.slot = 2**64 - 9
    for ue in range(3):
        host.join(ue, channel=beams(ue, 1))
    assert len(host.step().grants) == 3
    host.configure(host.config | {"policy": "tdma"})
    assert (len(host.step().grants), host.answer.policy) == (1, "tdma")


def test_too_many_ues_are_refused_before_their_memory_is_taken():
    config = {"antennas": 256, "prbs": 275, "subband_prbs": 1}
    with pytest.raises(InvalidRequestError, match="by the limit cell_bytes"):
        CellScheduler().step(pb.SlotReport(config=config, ues=[{"id": n} for n in range(999)]))
