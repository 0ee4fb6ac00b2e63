"""One policy's counts as a record, to which one compiled call adds a decision."""

import numpy as np

from dca_scheduler.cell.tables import DOWNLINK_SLOTS, OFFERED_PRBS, SOUNDINGS, TALLIES
from dca_scheduler.kernels.jit import Floats, Record, Table, entry_kernel, kernel
from dca_scheduler.request import limits
from dca_scheduler.request.coherence import CLASS_NAMES
from dca_scheduler.request.columns import AGE, RETRANSMIT
from dca_scheduler.slots.reasons import NO_DATA, SERVED

_DURATIONS_US = (5, 10, 25, 50, 75, 100, 150, 250, 500, 1e3, 2500, 5e3, 1e4, 1e5, 1e6, 25e5)
DURATION_BOUNDS_S = np.array(_DURATIONS_US) / 1e6
SIZE_BOUNDS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256], float)
LENGTH_BOUNDS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], float)
LAYER_BOUNDS = np.array([1, 2, 3, 4, 6, 8, 10, 12], float)
RANK_BOUNDS = np.array([1, 2, 3, 4], float)
MCS_BOUNDS = np.array([0, 2, 4, 7, 10, 13, 16, 19, 22, 25, 28], float)
AGE_BOUNDS_S = np.array([0.5, 1, 2, 5, 10, 20, 40, 80, 160, 320, 1000]) / 1e3
_OLDEST_S = 3600.0  # so that one wild age does not spoil the sum for good

# A histogram is a count for each bound, one for the rest, and then the sum.
COUNTS = np.dtype(
    [
        ("by_mode", float, 3),
        ("duration_s", float, len(DURATION_BOUNDS_S) + 2),
        ("size", float, len(SIZE_BOUNDS) + 2),
        ("length", float, len(LENGTH_BOUNDS) + 2),
        ("backlogged_uses", float, len(CLASS_NAMES)),
        ("scheduled_uses", float, len(CLASS_NAMES)),
        *((name, float) for name in ("pilot_uses", "frame_uses", "held", "budget_exhausted")),
        *((name, float) for name in ("slots", "granted_prbs", "offered_prbs", "soundings")),
        ("backlogged_slots", float, len(CLASS_NAMES)),
        ("scheduled_slots", float, len(CLASS_NAMES)),
        ("tally", float, TALLIES),
        ("rank", float, len(RANK_BOUNDS) + 2),
        ("by_retransmission", float, 2),
        ("layers", float, len(LAYER_BOUNDS) + 2),
        ("mcs", float, len(MCS_BOUNDS) + 2),
        ("age_s", float, len(AGE_BOUNDS_S) + 2),
    ]
)


@kernel
def _observe(histogram: Floats, bounds: Floats, value: float) -> None:
    bucket = 0
    while bucket < len(bounds) and value > bounds[bucket]:
        bucket += 1
    histogram[bucket] += 1
    histogram[-1] += value


@entry_kernel(releases_gil=False, may_interpret=True)
def add_decision(
    counts: Table,
    users: Table,
    served: Table,
    length: int,
    pilot_uses: int,
    held: bool,
    budget_exhausted: bool,
    compute_ns: int,
) -> None:
    record = counts[0]
    record["by_mode"][min(len(served), 2)] += 1
    _observe(record["duration_s"], DURATION_BOUNDS_S, compute_ns / 1e9)
    _observe(record["size"], SIZE_BOUNDS, float(len(served)))
    _observe(record["length"], LENGTH_BOUNDS, float(length))
    record["pilot_uses"] += pilot_uses
    record["frame_uses"] += length
    record["held"] += held
    record["budget_exhausted"] += budget_exhausted
    for n in range(len(users)):
        record["backlogged_uses"][users[n]["mobility_class"]] += length * (
            users[n]["queue_bits"] > 0
        )
    for i in range(len(served)):
        user = users[served[i]["row"]]
        record["scheduled_uses"][user["mobility_class"]] += length * (user["queue_bits"] > 0)


@kernel
def _count_slot(record: Record, slots: int, prbs: int, soundings: int, compute_ns: int) -> None:
    _observe(record["duration_s"], DURATION_BOUNDS_S, compute_ns / 1e9)
    record["slots"] += slots
    record["offered_prbs"] += prbs
    record["soundings"] += soundings


@kernel
def _count_grant(
    record: Record, is_retransmission: bool, mcs: int, rank: int, age_s: float
) -> None:
    """An age that is NaN or negative says that the UE has no estimate."""
    by_retransmission = record["by_retransmission"]
    by_retransmission[int(is_retransmission)] += 1
    if not is_retransmission:
        _observe(record["mcs"], MCS_BOUNDS, float(mcs))
        _observe(record["rank"], RANK_BOUNDS, float(rank))
    if age_s >= 0:
        _observe(record["age_s"], AGE_BOUNDS_S, min(age_s, _OLDEST_S))


@entry_kernel(releases_gil=False)
def add_slot(
    counts: Table,
    reports: Table,
    users: Table,
    grants: Table,
    offered_prbs: int,
    soundings: int,
    slot_s: float,
    compute_ns: int,
) -> None:
    record = counts[0]
    _count_slot(record, 1, offered_prbs, soundings, compute_ns)
    for n in range(len(users) if offered_prbs else 0):
        has_data = users[n]["queue_bits"] > 0 or reports[RETRANSMIT, n] > 0
        record["backlogged_slots"][users[n]["mobility_class"]] += has_data
    for i in range(len(grants)):
        grant = grants[i]
        record["scheduled_slots"][users[grant["row"]]["mobility_class"]] += 1
        age_s = reports[AGE, grant["row"]] * slot_s
        _count_grant(record, grant["retransmission"] != 0, grant["mcs"], 1, age_s)
        if i + 1 == len(grants) or grants[i + 1]["dmrs_port"] == 0:  # the last of its group
            record["granted_prbs"] += grant["prbs"]
            _observe(record["layers"], LAYER_BOUNDS, float(grant["dmrs_port"] + 1))


@kernel
def _count_layers(record: Record, grants: Table) -> None:
    """Each run of PRBs that have the same number of layers counts as a group."""
    layers = np.zeros(limits.PRBS + 1, np.int64)
    for grant in grants:
        for prb in range(grant["first_prb"], grant["first_prb"] + grant["prbs"]):
            layers[prb] += grant["layers"]
    for prb in range(limits.PRBS):
        record["granted_prbs"] += layers[prb] > 0
        if layers[prb] and layers[prb] != layers[prb + 1]:
            _observe(record["layers"], LAYER_BOUNDS, float(layers[prb]))


@entry_kernel(releases_gil=False)
def add_cell_slot(counts: Table, cells: Table, ues: Table, grants: Table, compute_ns: int) -> None:
    record, tally, slot_s = counts[0], cells[0]["tally"], cells[0]["slot_s"]
    slots, soundings = int(tally[DOWNLINK_SLOTS]), int(tally[SOUNDINGS])
    _count_slot(record, slots, int(tally[OFFERED_PRBS]), soundings, compute_ns)
    for n in range(len(tally)):
        record["tally"][n] += tally[n]
    for grant in grants:
        age_s = grant["srs_age_slots"] * slot_s
        _count_grant(record, grant["transmission"] > 1, grant["mcs"], grant["layers"], age_s)
    _count_layers(record, grants)
    for ue in ues[: len(ues) if tally[OFFERED_PRBS] else 0]:
        record["backlogged_slots"][ue["mobility_class"]] += ue["reason"] != NO_DATA
        record["scheduled_slots"][ue["mobility_class"]] += ue["reason"] == SERVED
