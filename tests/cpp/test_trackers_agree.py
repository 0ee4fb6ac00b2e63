"""The same events must give the same requests, processes and fallbacks in Python and in C++."""

import json
from collections import Counter

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import SlotTracker
from dca_sim.client._frames.fallback import one_user_to_a_block
from dca_sim.client._frames.requests import RequestBuilder
from tests.cpp.cell_client import word
from tests.support import program, rayleigh, run

pytestmark = pytest.mark.slow


def events(seed, stub):
    """Yield each event's line, and what Python's tracker made of it.

    User 1 is deaf for a while, and user 3's SRS stops coming.
    """
    random, numerology, table = np.random.default_rng(seed), seed % 4, 1 + seed % 2
    cell = pb.Cell(antennas=4, carrier_hz=3.5e9, snr_db=12)
    tracker = SlotTracker(cell, numerology=numerology, mcs_table=table, feedback_timeout=6)
    yield f"new {word(cell)} {numerology} {table} 6", []
    builder, period = RequestBuilder(cell, None, "", False), 10_240 << numerology
    rows, drifts, pending, now = rayleigh(random, 7, 4), random.uniform(0, 0.5, (7, 1)), [], -200

    def estimate(user_id):
        age, snr_db = random.choice([0, 0.5, 9]), random.choice([np.nan, 10, 30])
        row = rows[user_id].astype(complex) * (random.random() > 0.05 and (user_id != 3 or now < 0))
        tracker.record_estimates([user_id], [row], age, snr_db)
        return f"estimate {user_id} {age} {snr_db} {' '.join(map(str, row.view(float)))}", []

    def feedback():
        for sent, slot in pending[:]:
            if random.random() < 0.25:
                pending.remove((sent, slot))
                ack = int(random.random() > 0.15 and (sent.user_id != 1 or now > 900))
                news = sent.user_id, sent.process, ack, *[slot % period] * (seed > 1)
                tracker.record_feedback(*news)
                yield f"feedback {' '.join(map(str, news))}", []

    yield estimate(2)
    yield "estimate 2 -1 0 1 0 1 0 1 0 1 0", "refused"
    yield "estimate 2 0 0 1 0", "refused"
    for _ in range(700):
        now += (step := int(random.choice([1, 2, 500], p=[0.8, 0.198, 0.002])))
        number = "" if step == 1 and now > 0 and random.random() < 0.5 else now % period
        dropped = tracker.start_slot(None if number == "" else number)
        yield f"start {number}", sorted(map(list, dropped))
        rows = (1 - drifts**2) ** 0.5 * rows + drifts * rayleigh(random, 7, 4)
        yield from feedback()
        ids = [n for n in random.permutation(7).tolist() if n < 5 or random.random() > 0.02]
        columns = {"id": ids, "queue_bits": random.choice([0, 400, 3e4, 1e6], len(ids)).tolist()}
        columns["snr_db"] = [np.nan if n == 3 else 25.0 - 4 * n for n in ids] * (seed % 3 > 0)
        columns["mobility"] = [n % 2 for n in ids] * (seed % 2)
        reports = tracker.reports(**{name: each for name, each in columns.items() if each})
        frame, channel = reports.pop("frame"), reports.pop("channel")
        slot = {"prbs": random.integers(1, 276), "symbols": random.integers(2, 15), "soundings": 2}
        slot |= {"numerology": numerology, "mcs_table": table, "prb_step": 1 + seed}
        slot |= {"dmrs_positions": 1 + now % 4, "data_beside_dmrs": now % 3 == 0}
        request = builder.build_slot(slot, frame, reports, channel, None)
        kept = pb.ScheduleRequest(frame=frame, users=request.users, channel=request.channel)
        yield f"reports {word(pb.Users(**columns))}", MessageToDict(kept)
        decision = one_user_to_a_block(request)
        yield f"fallback {word(request)}", MessageToDict(decision)
        decision.policy = "fallback"
        if random.random() < 0.8:
            decision = stub.Schedule(request).slot_decision
        yield from feedback()
        if random.random() < 0.02:
            yield "forget 4", [*map(list, tracker.forget(4))]
        sent = tracker.record_decision(decision)
        pending += [(each, now) for each in sent]
        yield f"decision {word(decision)}", [each.process for each in sent]
        yield from map(estimate, decision.sound_user_ids)


def assert_alike(found, expected, line):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), line
        for key, value in expected.items():
            assert_alike(found[key], value, f"{key} after {line}")
    elif isinstance(expected, list) and any(isinstance(each, float) for each in expected):
        numbers = np.array(found, float), np.array(expected, float)
        np.testing.assert_allclose(*numbers, rtol=1e-6, atol=1e-6, err_msg=line)
    else:
        assert (sorted(found) if line.startswith("start") else found) == expected, line


@pytest.mark.parametrize("seed", range(4))
def test_both_trackers_make_the_same_of_the_same_events(stub, seed):
    lines, expected = zip(*events(seed, stub), strict=True)
    shown = run(program("tracker_events"), input="\n".join(lines)).splitlines()
    for line, found, wanted in zip(lines, map(json.loads, shown), expected, strict=True):
        assert_alike(found, wanted, line[:200])
    seen = Counter(line.split()[0] for line, each in zip(lines, expected, strict=True) if each)
    assert seen["start"] > 8  # blocks were dropped
    assert seen["decision"] > 500
