from collections import Counter

import numpy as np

from dca._framing import varint
from dca.v1 import cell_pb2 as pb
from tests.scheduler.wire.reports import answer_to, check_report, usual_reports


def test_every_legal_form_of_a_report_gets_the_same_answer():
    report = usual_reports()[2]
    expected, harq = answer_to(report.SerializeToString()), report.harq
    unpacked = b"".join(
        bytes([number << 3]) + varint(value)
        for number, column in enumerate((harq.ue, harq.process, harq.result, harq.slot), 1)
        for value in column
    )
    halves = [pb.SlotReport(harq={"ue": harq.ue}), pb.SlotReport(harq=harq)]
    halves[1].harq.ClearField("ue")
    whole = report.SerializeToString()
    report.ClearField("harq")
    rest = report.SerializeToString()
    assert expected.pdsch.ue
    for message in (
        b"\x08\x63" + whole,  # the last slot counts
        whole + b"\xa0\x06\x01" + b"\x7a\x02hi" + b"\x73\x74",  # unknown fields, and a group
        rest + b"\x2a" + varint(len(unpacked)) + unpacked,
        halves[0].SerializeToString() + rest + halves[1].SerializeToString(),
    ):
        assert answer_to(message) == expected


def test_damaged_reports_are_read_as_protobuf_reads_them():
    random, kinds = np.random.default_rng(1), Counter()
    for report in usual_reports()[2:] * 100:
        message = bytearray(report.SerializeToString())
        for place in random.integers(len(message), size=random.integers(1, 4)):
            message[place] = random.choice([0, 1, 0x7F, 0x80, 0xFF, random.integers(256)])
        kinds[type(check_report(bytes(message)))] += 1
    assert len(kinds) == 3
    assert min(kinds.values()) > 10
