"""What a traffic file comes to."""

from dataclasses import dataclass

from dca_sim.client._arrays import Floats


@dataclass(frozen=True)
class TrafficTrace:
    times_s: Floats  # rising, and below `duration_s`
    bits: Floats
    duration_s: float
