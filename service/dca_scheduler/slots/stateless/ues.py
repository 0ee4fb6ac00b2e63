"""What a stateless request says of its UEs: their weights, their estimates, and whom to sound."""

import math
from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, Table, entry_kernel, kernel, record_of
from dca_scheduler.radio.aging import kept_after, pilot_share
from dca_scheduler.radio.channel import Channel
from dca_scheduler.request import limits
from dca_scheduler.request.coherence import coherence_time_s
from dca_scheduler.request.columns import (
    AGE,
    COHERENCE,
    ID,
    MOBILITY,
    NO_FAULT,
    PILOT_SNR,
    QUEUE,
    RETRANSMIT,
    SNR,
    SPEED,
    first_fault,
    is_given,
)
from dca_scheduler.request.settings import Weighing
from dca_scheduler.request.turns import take_turns
from dca_scheduler.request.types import Cell, Slot
from dca_scheduler.request.user_state import NEPERS_PER_DB, USER
from dca_scheduler.request.weights import weigh
from dca_scheduler.slots.policies import BY_CORRELATION
from dca_scheduler.slots.sounding import most_valuable

_COHERENCE_BANDWIDTH_HZ = 2e6  # for a delay spread of 100 ns
_PACKET_SHARE = 1 / 8  # a buffer of fewer bits than this share of the slot's REs is a packet
_HASTE = 0.25  # for sounding, an age is divided by this power of the coherence
_SHORTEST, _LONGEST = 1.0, 64.0  # coherence in slots, so that no turn is three times another


class Settings:
    """The cell and the policy, as a `record_of`."""

    snr_db: float
    carrier_hz: float
    slot_s: float
    state_speeds_kmh: Floats  # of normal, medium and high mobility
    theta: float
    delay_target: float
    by_served_rate: int
    credited_res: int  # what a late buffer is taken to fill
    band_share: float  # of the carrier, that fades as its middle does
    grouping: int
    correlation_limit: float
    soundings: int
    mcs_table: int


_SETTINGS = record_of(Settings, 3)


class Request(NamedTuple):
    users: Table  # of `user_state.USER`
    coherence_slots: Floats
    reports: Table  # as `request.columns` lays them out
    channel: Channel
    slot: int


def settings_of(
    cell: Cell, slot: Slot, weighing: Weighing, grouping: int, correlation_limit: float
) -> Table:
    settings = np.zeros(1, _SETTINGS)
    settings["snr_db"], settings["carrier_hz"] = cell.snr_db, cell.carrier_hz
    settings["slot_s"] = 1e-3 / 2**slot.numerology
    settings["state_speeds_kmh"][0, :3] = cell.mobility_speeds_kmh
    settings["theta"], settings["delay_target"] = weighing.theta, weighing.delay_target
    settings["by_served_rate"] = weighing.by_served_rate
    settings["credited_res"] = 12 * slot.prbs * max(1, slot.symbols - 1)
    bandwidth_hz = 180e3 * 2**slot.numerology * slot.prbs
    settings["band_share"] = min(_COHERENCE_BANDWIDTH_HZ / bandwidth_hz, 1.0)
    settings["grouping"], settings["correlation_limit"] = grouping, correlation_limit
    settings["soundings"], settings["mcs_table"] = slot.soundings, slot.mcs_table
    return settings


@kernel
def _coherence_at(settings: Settings, speed_kmh: float) -> float:
    slots = coherence_time_s(settings.carrier_hz, speed_kmh) / settings.slot_s
    return min(max(slots, 1e-3), limits.UINT32)


@kernel
def _reported_coherence(settings: Settings, reports: Table, ue: int) -> float:
    if reports[COHERENCE, ue] > 0:
        return float(reports[COHERENCE, ue])
    if not math.isnan(reports[SPEED, ue]):
        return _coherence_at(settings, reports[SPEED, ue])
    return _coherence_at(settings, settings.state_speeds_kmh[int(reports[MOBILITY, ue]) - 1])


@kernel
def _describe(settings: Settings, reports: Table, users: Table, coherence_slots: Floats) -> None:
    """Fill in all but the weights."""
    cell_snr = math.exp(settings.snr_db * NEPERS_PER_DB)
    medium = _coherence_at(settings, settings.state_speeds_kmh[1])
    slow_edge = math.sqrt(medium * _coherence_at(settings, settings.state_speeds_kmh[0]))
    fast_edge = math.sqrt(medium * _coherence_at(settings, settings.state_speeds_kmh[2]))
    for ue in range(len(users)):
        user, snr_db = users[ue], reports[SNR, ue]
        coherence = coherence_slots[ue] = _reported_coherence(settings, reports, ue)
        user["id"] = reports[ID, ue]
        user["queue_bits"] = reports[QUEUE, ue] + reports[RETRANSMIT, ue]
        user["coherence"] = user["frame_limit"] = max(1, int(coherence))
        user["mobility_class"] = int(coherence < slow_edge) + (coherence < fast_edge)
        user["snr"] = cell_snr if math.isnan(snr_db) else math.exp(snr_db * NEPERS_PER_DB)


@entry_kernel(releases_gil=False)
def ues_of(table: Table, reports: Table, turn: int) -> tuple[Table, Floats, int, int]:
    """Return the UEs, their coherence in slots, the reports' first fault and who has it."""
    settings, count = table[0], reports.shape[1]
    users, coherence_slots = np.empty(count, USER), np.empty(count)
    fault, faulty_user = first_fault(reports)
    if fault == NO_FAULT:
        _describe(settings, reports, users, coherence_slots)
        by_served_rate = settings.by_served_rate != 0
        weighing = Weighing(settings.theta, settings.delay_target, by_served_rate, True)
        weigh(weighing, reports, settings.credited_res, users)
        if turn:
            take_turns(users, turn)
    return users, coherence_slots, fault, faulty_user


@kernel
def estimate_of(
    settings: Settings, request: Request, ue: int, antennas: int
) -> tuple[float, float]:
    """Return the estimate's ‖h‖², 0 if there is none, and its CSI correlation ρ² in mid-slot."""
    reports, channel = request.reports, request.channel
    energy, age = channel.gains[ue] / request.users[ue]["snr"], reports[AGE, ue]
    if channel.directions.shape[1] == 0 and not math.isnan(age):  # the host keeps it to itself
        energy = float(antennas)
    if energy == 0 or reports[PILOT_SNR, ue] <= -limits.SNR_DB:
        return 0.0, 0.0
    if not is_given(reports, AGE):
        return energy, pilot_share(reports, ue)
    if antennas == 1:  # it gives no beam, only a fade, which holds for a part of the carrier
        energy = 1 + settings.band_share * (energy - 1)
    if settings.grouping == BY_CORRELATION:
        return energy, pilot_share(reports, ue)
    cycles = (age + 0.5) / (8 * request.coherence_slots[ue])
    return energy, pilot_share(reports, ue) * kept_after(cycles)


@kernel
def ues_to_sound(settings: Settings, request: Request) -> Ints:
    """Long buffers come first, then packets, and of each the oldest estimate. A faster UE's counts
    as older: its rate hangs on the few slots after each SRS."""
    users, soundings = request.users, settings.soundings
    values = np.empty(len(users) if soundings else 0)
    for ue in range(len(values)):
        coherence = min(max(request.coherence_slots[ue], _SHORTEST), _LONGEST)
        age = request.reports[AGE, ue] / coherence**_HASTE
        staleness = 1.0 if math.isnan(age) else age / (age + 1000)
        bits = users[ue]["queue_bits"]
        values[ue] = 2 * (bits > 0) + 2 * (bits > _PACKET_SHARE * settings.credited_res) + staleness
    chosen = most_valuable(values, np.full(len(values), 1), soundings, request.slot)
    for place in range(len(chosen)):
        chosen[place] = users[chosen[place]]["id"]
    return chosen
