"""`make fuzz TARGET=reports`: any bytes must get a legal schedule or a refusal, as their usual form
does.

Kernels run compiled, with bounds checks on. Coverage cannot see inside them, so it follows the
fault that they found, and the Python around them.
"""

import os

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris

from dca._framing import Messages, OversizedError, _extent, framed, messages_from
from dca_scheduler.wire import cell_session, decode_config, report_refusals
from dca_sim.slot_cell.stream.validity import Referee
from tests.fuzz.harness import fuzz
from tests.scheduler.wire.reports import check_report, usual_reports

for owner in (cell_session.CellSession, decode_config, report_refusals, Referee):
    for function in vars(owner).values():
        if hasattr(function, "__code__") and function.__module__ != "dca_scheduler.slots.grid":
            atheris.instrument_func(function)
atheris.instrument_func(_extent)


class Trickle:
    """A socket that gives a few bytes at a time."""

    def __init__(self, data):
        self._data, self._step = data, 1 + len(data) % 97

    def recv_into(self, room):
        count = min(len(room), len(self._data), self._step)
        room[:count], self._data = self._data[:count], self._data[count:]
        return count


def whole_messages(messages):
    found = []
    try:
        found.extend(map(bytes, messages))
    except OversizedError:
        found.append(None)
    return found


def exercise(message):
    check_report(message)
    data, plain = framed(message) + message, Messages(4096)
    plain.received += data
    uncopied = messages_from(Trickle(data[3:]), data[:3], 4096)
    assert whole_messages(uncopied) == whole_messages(iter(plain.take, None))


fuzz("reports", exercise, [report.SerializeToString() for report in usual_reports()])
