"""The C++ `CellClient` behind the Python one's methods, so that the same tests drive both."""

import json
import subprocess
from base64 import b64decode
from collections import deque

import numpy as np
from google.protobuf.json_format import MessageToDict, ParseDict

from dca.v1 import cell_pb2 as pb
from dca.v1 import scheduler_pb2
from dca_sim.client import CellClient, RefusedReportError
from dca_sim.client._cell.reports import News
from dca_sim.client._cell.schedules import AbandonedBlock, Grant, Schedule
from dca_sim.client._errors import refusal_of
from tests.support import program


def word(message):
    return json.dumps(MessageToDict(message), separators=(",", ":"))


def _error(fields):
    return refusal_of(ParseDict(fields, scheduler_pb2.Error()))


class CppCellClient(CellClient):
    in_flight = 0

    def __init__(self, address, config=None, *, timeout_s=5, fallback=False, on_schedule=None):
        News.__init__(self, config)
        addresses = address if isinstance(address, str) else ",".join(address)
        command = [program("cell_calls"), addresses, f"{timeout_s * 1e6:.0f}", f"{fallback:d}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(command, text=True, **pipes)
        self._on_schedule, self._reports, self._refused = on_schedule, deque(), deque()
        self._news = pb.SlotReport()

    def call(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        result, self.in_flight, self.fallbacks, heard = json.loads(self._process.stdout.readline())
        for stream, sent, answer in heard if self._on_schedule else ():
            messages = ParseDict(sent, pb.SlotReport()), ParseDict(answer, pb.SlotSchedule())
            self._on_schedule(stream, *messages)
        return result

    def _record(self):
        self.call("record", word(self._report))
        self._news.MergeFrom(self._report)
        self._report.Clear()

    def submit(self, slot, symbols=None, **room):
        self._raise_late_refusal()
        self._record()
        ending = self.take_report(slot, symbols, **room)
        self.call("submit", word(ending))
        ending.MergeFrom(self._news)
        self._reports.append(ending)
        self._news.Clear()

    def submit_report(self, report):
        self._raise_late_refusal()
        self._reports.append(report)
        self.call("submit_report", word(report))

    def _collect(self, wait_s):
        self._record()
        self._result = result = self.call("collect", "" if wait_s is None else int(wait_s * 1e6))
        report, message = self._reports.popleft(), ParseDict(result["message"], pb.SlotSchedule())
        self._refused += result["refused"][: -1 if message.HasField("error") else None]
        if result["status"] and not (result["is_fallback"] or message.HasField("error")):
            raise _error(result["status"])
        return report, message

    def collect(self, wait_s=None):
        message, result = self._unless_refused(*self._collect(wait_s)), self._result
        lost = [AbandonedBlock(*row) for row in result["abandoned"]]
        grants = [self._grant(*grant) for grant in result["grants"]]
        return Schedule(result["slot"], lost, grants, result["sound"], [*message.ues])

    def _grant(self, row, sinr_db, holder):
        entries = np.frombuffer(b64decode(holder["precoder"]), "<c8")
        return Grant(*row, sinr_db, entries.reshape(-1, self._antennas, row[5]))

    def _raise_late_refusal(self):
        if self._refused:
            report, status = self._refused.popleft()
            raise RefusedReportError(ParseDict(report, pb.SlotReport()), _error(status))

    def close(self):
        self.call("close")

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0
