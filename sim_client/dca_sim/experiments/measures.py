"""What one run of one policy can measure. Each measure returns named figures."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.frame_cell.emulation import Emulation
from dca_sim.frame_cell.station import Frame, Station
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.figures import jain_index, ratio
from dca_sim.world.population import coherence_at
from dca_sim.world.schedulers import Scheduler
from dca_sim.world.traffic.queues import Queues

Figures = dict[str, float | None]
Measure = Callable[[Inputs, Any], Figures]  # of a scheduler of frames, or of slots

_STARTING_QUEUE_BITS = 6000.0
_ADMIT_BELOW_BITS = 3000.0  # V
_ADMITTED_BITS = 1500.0  # W
HISTORY_POINTS = 40
_SPEED_EDGES_KMH = (8, 50)
SPEED_BANDS = ("under_8_kmh", "from_8_to_50_kmh", "over_50_kmh")


def _saturated_frames(
    inputs: Inputs,
    station: Station,
    start_bits: float,
    refill: Callable[[Floats, float], Floats | float],
) -> Iterator[Frame]:
    """`refill` says what to add to the queues after a frame."""
    scenario = inputs.scenario
    backlog_bits, last_served = (
        np.full(scenario.user_count, start_bits),
        np.zeros(scenario.user_count),
    )
    while station.now < scenario.uses:
        waits = None
        if scenario.policy.delay_target:  # these queues have no packets whose age could be told
            waits = (station.now - last_served)[station.population.present]
        frame = station.send_frame(backlog_bits, scenario.uses, waits)
        backlog_bits[frame.users] -= frame.sent_bits
        backlog_bits += refill(backlog_bits, float(frame.sent_bits.sum()))
        last_served[frame.users] = station.now
        yield frame


def _equally_loaded(inputs: Inputs, station: Station) -> Iterator[Frame]:
    """What a frame delivers is put back, split evenly. The first third of the run is dropped."""
    frames = _saturated_frames(inputs, station, _STARTING_QUEUE_BITS, lambda q, bits: bits / len(q))
    return (frame for frame in frames if 3 * station.now > inputs.scenario.uses)


def _rates(inputs: Inputs, frames: Iterator[Frame]) -> tuple[Floats, float]:
    """Return the users' rates and the pilot overhead."""
    delivered_bits, uses, pilot_uses = np.zeros(inputs.scenario.user_count), 0.0, 0.0
    for frame in frames:
        delivered_bits[frame.users] += frame.sent_bits
        uses += frame.uses
        pilot_uses += frame.pilot_uses
    return delivered_bits / uses, pilot_uses / uses


def prediction(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """What multi-user frames could carry over what their rates promised, in all and by speed."""
    station = Station(inputs, scheduler)
    edges = coherence_at(inputs.scenario.cell, np.array(_SPEED_EDGES_KMH))
    carried_bits, promised_bits = np.zeros((2, len(SPEED_BANDS)))
    for frame in _equally_loaded(inputs, station):
        if len(frame.users) > 1 and frame.uses == frame.decision.frame_length:
            bands = (station.population.coherence[frame.users, None] <= edges).sum(axis=1)
            np.add.at(carried_bits, bands, frame.capacity_bits)
            data_uses = frame.uses - frame.pilot_uses
            np.add.at(promised_bits, bands, np.array(frame.decision.rate) * data_uses)
    by_band = dict(zip(SPEED_BANDS, map(ratio, carried_bits, promised_bits), strict=True))
    return {"delivered_over_predicted": ratio(carried_bits.sum(), promised_bits.sum())} | by_band


def equal_load_capacity(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """N times the worst user's rate, when all are offered the same."""
    rates, overhead = _rates(inputs, _equally_loaded(inputs, Station(inputs, scheduler)))
    return {"equal_load_capacity": float(len(rates) * rates.min()), "pilot_overhead": overhead}


def sum_capacity(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """The sum rate under Corollary 1's admission control: a queue under V is given W more."""

    def admit(queues: Floats, _sent_bits: float) -> Floats:
        return np.where(queues < _ADMIT_BELOW_BITS, _ADMITTED_BITS, 0.0)

    station = Station(inputs, scheduler)
    rates, _ = _rates(inputs, _saturated_frames(inputs, station, _ADMITTED_BITS, admit))
    return {"sum_capacity": float(rates.sum()), "jain_index": jain_index(rates.tolist())}


def delay(inputs: Inputs, scheduler: Scheduler) -> Figures:
    emulation = Emulation(inputs, scheduler)
    emulation.run()
    result = emulation.result()
    delays = [user.mean_delay for user in result.users if user.mean_delay is not None]
    return {
        "mean_delay": result.mean_delay,
        "worst_user_delay": max(delays, default=None),
        "best_user_delay": min(delays, default=None),
        "delivered_share": ratio(result.delivered_bits, result.offered_bits),
        "jain_index": result.jain_index,
        "pilot_overhead": result.pilot_overhead,
        # A channel use lasts one over the coherence bandwidth.
        "decisions_per_s": result.frames
        / result.uses
        * inputs.scenario.cell.coherence_bandwidth_hz,
    }


def head_of_line_history(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """The paper's delay: each user's head-of-line wait, averaged from the start until then."""
    emulation, uses = Emulation(inputs, scheduler), inputs.scenario.uses
    figures: Figures = {}

    def sample(_frame: Frame, queues: Queues) -> None:
        while (point := len(figures) // len(queues.packets)) < queues.now * HISTORY_POINTS // uses:
            queues.settle()
            for user, packets in enumerate(queues.packets):
                figures[f"{point}/{user}"] = packets.head_wait_area / queues.now

    emulation.run([sample])
    return figures
