"""What makes a policy."""

from collections.abc import Callable
from dataclasses import dataclass

from dca_scheduler.frames.policies.problem import Problem, Selection


@dataclass(frozen=True, slots=True)
class Rule:
    """A weight, a way to select the set, and a number of frames to hold it."""

    name: str
    summary: str
    select: Callable[[Problem], Selection]
    theta: float = 1.0
    hold_frames: int = 1
    needs_channel: bool = False
    needs_served_rate: bool = False
    weighs_by_served_rate: bool = False
    fits_frames: bool = False  # by `frames.fitted_length`, and not at the paper's full length
    proves_optimality: bool = False
    is_plugin: bool = False


def listed_name(name: str) -> str:
    return name.lower().replace("_", "-")
