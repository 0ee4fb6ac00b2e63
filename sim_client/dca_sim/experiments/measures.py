"""What one run of one policy can measure. Each measure returns named figures."""

from collections.abc import Callable

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.frame_cell.emulation import Emulation
from dca_sim.frame_cell.results import jain_index, ratio
from dca_sim.frame_cell.station import Frame, Station
from dca_sim.frame_cell.validity import Scheduler
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.queues import Queues

Figures = dict[str, float | None]
Measure = Callable[[Inputs, Scheduler], Figures]

_STARTING_QUEUE_BITS = 6000.0
_ADMIT_BELOW_BITS = 3000.0  # V
_ADMITTED_BITS = 1500.0  # W
HISTORY_POINTS = 40


def _saturated_rates(
    inputs: Inputs,
    scheduler: Scheduler,
    start_bits: float,
    refill: Callable[[Floats, float], Floats | float],
    dropped_share: float,
) -> tuple[Floats, float]:
    """Return the users' rates and the pilot overhead. `refill` says what to add after a frame."""
    scenario, station = inputs.scenario, Station(inputs, scheduler)
    backlog_bits = np.full(scenario.user_count, start_bits)
    delivered_bits, last_served = np.zeros(len(backlog_bits)), np.zeros(len(backlog_bits))
    counted_uses = pilot_uses = 0.0
    while station.now < scenario.uses:
        waits = None
        if scenario.policy.delay_target:  # these queues have no packets whose age could be told
            waits = (station.now - last_served)[station.population.present]
        frame = station.send_frame(backlog_bits, scenario.uses, waits)
        backlog_bits[frame.users] -= frame.sent_bits
        backlog_bits += refill(backlog_bits, float(frame.sent_bits.sum()))
        last_served[frame.users] = station.now
        if station.now > dropped_share * scenario.uses:
            delivered_bits[frame.users] += frame.sent_bits
            counted_uses += frame.uses
            pilot_uses += frame.pilot_uses
    return delivered_bits / counted_uses, pilot_uses / counted_uses


def equal_load_capacity(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """N times the worst user's rate, when what a frame delivers is put back, split evenly."""
    rates, overhead = _saturated_rates(
        inputs, scheduler, _STARTING_QUEUE_BITS, lambda queues, sent: sent / len(queues), 1 / 3
    )
    return {"equal_load_capacity": float(len(rates) * rates.min()), "pilot_overhead": overhead}


def sum_capacity(inputs: Inputs, scheduler: Scheduler) -> Figures:
    """The sum rate under Corollary 1's admission control: a queue under V is given W more."""

    def admit(queues: Floats, _sent_bits: float) -> Floats:
        return np.where(queues < _ADMIT_BELOW_BITS, _ADMITTED_BITS, 0.0)

    rates, _ = _saturated_rates(inputs, scheduler, _ADMITTED_BITS, admit, 0)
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
