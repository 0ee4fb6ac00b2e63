"""`make fuzz TARGET=decoder`: any bytes must get a valid decision or INVALID_ARGUMENT.

Kernels run compiled, with bounds checks on. Coverage cannot see inside them, so a second copy of
the column reader runs as plain Python, and must agree with the first.
"""

import json
import logging
import os
import runpy
from contextlib import suppress

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris
import numpy as np
from google.protobuf import json_format
from google.protobuf.message import DecodeError

from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import Cell, Policy, Slot
from dca_scheduler.frames.engine import Engine
from dca_scheduler.frames.policies.table import BUILT_IN
from dca_scheduler.kernels.first_calls import allowance
from dca_scheduler.server.exchange import Exchange
from dca_scheduler.slots.policies import SLOT_RULES
from dca_scheduler.slots.stateless import SlotEngine
from dca_scheduler.wire import decode, envelopes
from dca_scheduler.wire import decode_users as columns
from tests.fuzz.harness import fuzz
from tests.scheduler.wire.requests import check_response, respond
from tests.support import ROOT, request

allowance.seconds = 0
COPY = runpy.run_path(columns.__file__, run_name=f"{columns.__name__}_copy")
UNPACK = atheris.instrument_func(COPY["_unpack"].py_func)
# One by one, since Numba cannot compile a kernel that Atheris has instrumented.
PLAIN = [COPY["_varint"], COPY["_read_column"], columns.reports_of, envelopes.open_request]
PLAIN += [decode.engine_of, decode.channel_of, Cell.__post_init__, Policy.__post_init__]
PLAIN += [
    Exchange.__init__,
    Exchange._decide,
    Exchange._fail_with,
    Engine.__init__,
    Engine.decide,
    Slot.__post_init__,
    SlotEngine.__init__,
    SlotEngine.decide,
    check_response,
]
for function in PLAIN:
    atheris.instrument_func(function)


def exercise(message):
    with suppress(DecodeError):
        users = envelopes.Request.FromString(message).users
        np.testing.assert_array_equal(UNPACK(users, 0), columns._unpack(users, 0))
    reply = respond(message)
    try:
        pb.ScheduleRequest.FromString(message)
    except DecodeError:  # a broken channel is no fault under a policy that ignores it
        assert pb.ScheduleResponse.FromString(reply).error.code in (0, 3)
    else:
        check_response(message, reply)


def seeds():
    rich = {"snr_db": [1, 2, 3], "served_rate": [1, 0, 2], "head_of_line_wait": [5, 0, 900]}
    for name in BUILT_IN:
        policy = {"name": name, "delay_target": 9, "budget_nodes": 99}
        yield request(policy, {"mid_frame_pilots": True}, rich)
    aged = rich | {"channel_age": [0, 9, np.nan], "pilot_snr_db": [20, 0, np.nan]}
    yield request("adaptive", users=aged, explain=True, timeout_us=999)
    aged |= {"retransmit_bits": [0, 800, 0], "sinr_offset_db": [0, -9, 3]}
    slot = {"prbs": 52, "symbols": 13, "numerology": 1, "prb_step": 4, "max_grants": 16}
    slot |= {"mcs_table": 2, "dmrs_type": 1, "dmrs_positions": 2, "soundings": 2}
    for name in SLOT_RULES:
        yield request({"name": name, "correlation_limit": 0.5}, users=aged, slot=slot, frame=7)
    for line in (ROOT / "tests/data/decisions.jsonl").read_text().splitlines()[::5]:
        yield json_format.ParseDict(json.loads(line)["request"], pb.ScheduleRequest())


logging.disable(logging.WARNING)
fuzz("decoder", exercise, [seed.SerializeToString() for seed in seeds()])
