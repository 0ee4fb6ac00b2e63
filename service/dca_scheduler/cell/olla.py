"""Outer-loop link adaptation (OLLA): HARQ feedback corrects the predicted SINR.

The correction in dB is a weighted sum of a grant's features, so that a UE's errors alone, in a
group and on its reported beams are learnt apart. One weight is the share of the IRC gain that the
UE's receiver does not get. The cell has slow weights of its own, from which a new UE starts.
"""

import math

import numpy as np

from dca_scheduler.cell.tables import OLLA_FEATURES, Memory
from dca_scheduler.kernels.jit import Floats, Record, inner_loop

ALWAYS, ON_REPORT, PAIRED, IRC_GAIN, RANK = range(OLLA_FEATURES)
# Tuning choices: how readily each weight moves, and between which bounds.
_READINESS = np.array([1.0, 1.0, 1.0, 0.08, 0.15])
_LOWEST = np.array([-25.0, -15.0, -15.0, -0.3, -3.0])
_HIGHEST = np.array([20.0, 15.0, 15.0, 1.3, 3.0])
_CELL_BOUND = 0.4  # of those
_FIRST_STEP_DB, _STEP_DB, _CELL_STEP_DB = 1.5, 0.25, 0.04  # down, at a NACK
_DAMPING = 0.4  # for each TB in flight: its fate is tied to this one's, and has yet to be heard
_LONGEST_STEP_DB = 2.0
_DRIFT_FEEDBACKS, _UNLIKELY_DRIFT, _HASTE = 48, 1.7, 1.5  # the second in standard deviations
_UNLIKELY_ACKS = 7.0  # in a row, in mean runs between NACKs
_MARGIN_DB_PER_DECADE = 1.5  # of the target BLER, under 10%


def margin_db(target_bler: float) -> float:
    return _MARGIN_DB_PER_DECADE * math.log10(target_bler / 0.1)


@inner_loop
def _weight(memory: Memory, ue: int, feature: int) -> float:
    return float(memory.cell[0]["olla"][feature] + memory.ues[ue]["olla"][feature])


@inner_loop
def _base_db(memory: Memory, ue: int) -> float:
    return float(memory.cell[0]["margin_db"] + _weight(memory, ue, ALWAYS))


@inner_loop
def report_offset_db(memory: Memory, ue: int) -> float:
    return _base_db(memory, ue) + _weight(memory, ue, ON_REPORT)


@inner_loop
def beam_offset_db(memory: Memory, ue: int, rank: int, is_paired: bool) -> float:
    """Return the offset on our own beams, before any of the IRC gain is taken off."""
    paired_db = is_paired * _weight(memory, ue, PAIRED)
    return _base_db(memory, ue) + paired_db + (rank - 2) * _weight(memory, ue, RANK)


@inner_loop
def unrejected_share(memory: Memory, ue: int) -> float:
    """Return about 0 for a receiver with IRC, and 1 for one without."""
    return _weight(memory, ue, IRC_GAIN)


@inner_loop
def set_features(
    features: Floats, on_report: bool, is_paired: bool, rank: int, irc_db: float
) -> None:
    features[ALWAYS], features[ON_REPORT], features[PAIRED] = 1.0, on_report, is_paired
    features[IRC_GAIN], features[RANK] = -irc_db, 0.0 if on_report else rank - 2


@inner_loop
def _move(weights: Floats, features: Floats, step_db: float, bound: float) -> None:
    """Change the weights so that a grant with these features changes by `step_db`."""
    norm = 0.0
    for n in range(OLLA_FEATURES):
        norm += _READINESS[n] * features[n] * features[n]
    for n in range(OLLA_FEATURES):
        moved = weights[n] + step_db * _READINESS[n] * features[n] / norm
        weights[n] = min(max(moved, bound * _LOWEST[n]), bound * _HIGHEST[n])


@inner_loop
def _surprise(state: Record, target: float, is_ack: bool, damping: float) -> float:
    """Return by how much the recent feedback says that the offset is far off; 0 if it does not."""
    error = (target if is_ack else target - 1) / math.sqrt(target * (1 - target))
    state["drift"] += (error - state["drift"]) / (_DRIFT_FEEDBACKS * math.sqrt(damping))
    state["acks_in_a_row"] = (state["acks_in_a_row"] + 1) * is_ack
    deviations = abs(state["drift"]) * math.sqrt(2 * _DRIFT_FEEDBACKS)
    long_run = state["acks_in_a_row"] * target - _UNLIKELY_ACKS
    return float(max(deviations - _UNLIKELY_DRIFT, 2 * long_run, 0.0))


@inner_loop
def learn(memory: Memory, ue: int, block: Record, is_ack: bool) -> None:
    """Take the feedback on a first transmission, once. The steps balance at the target BLER."""
    cell, state, features = memory.cell[0], memory.ues[ue], block["olla_features"]
    is_telling = block["may_raise"] if is_ack else block["may_lower"]
    if features[ALWAYS] and is_telling:
        target, kind = block["target_bler"], int(features[ON_REPORT])
        state["olla_updates"][kind] += 1
        damping = 1 + _DAMPING * state["blocks"]
        surprise = _surprise(state, target, is_ack, damping)
        step_db = max(_STEP_DB, _FIRST_STEP_DB / math.sqrt(state["olla_updates"][kind]))
        step_db = min(step_db * (1 + _HASTE * surprise) / damping, _LONGEST_STEP_DB)
        sign = (target if is_ack else target - 1) / max(target, 1 - target)
        _move(state["olla"], features, sign * step_db, 1.0)
        _move(cell["olla"], features, sign * _CELL_STEP_DB / (1 + surprise), _CELL_BOUND)
    for n in range(OLLA_FEATURES):
        features[n] = 0.0
