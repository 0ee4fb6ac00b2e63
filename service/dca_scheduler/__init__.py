"""Dynamic Channel Acquisition: which users a multi-antenna base station should train and serve.

The names in `__all__` are the library's public face. Every submodule but `nr` is private.
"""

from dca_scheduler import nr
from dca_scheduler._cell_library import CellScheduler
from dca_scheduler._library import __version__, describe_policies, schedule, schedule_slot
from dca_scheduler.frames.policies.plugins import FrameView, PolicyPlugin
from dca_scheduler.request.errors import InvalidRequestError, PolicyError
from dca_scheduler.request.types import (
    Cell,
    Decision,
    Grants,
    Mobility,
    Mode,
    Policy,
    PolicyInfo,
    PowerSplit,
    Slot,
    SlotDecision,
    Users,
    Weighting,
)
from dca_scheduler.slots.plugins import SlotPolicyPlugin, SlotView

__all__ = [
    "Cell",
    "CellScheduler",
    "Decision",
    "FrameView",
    "Grants",
    "InvalidRequestError",
    "Mobility",
    "Mode",
    "Policy",
    "PolicyError",
    "PolicyInfo",
    "PolicyPlugin",
    "PowerSplit",
    "Slot",
    "SlotDecision",
    "SlotPolicyPlugin",
    "SlotView",
    "Users",
    "Weighting",
    "__version__",
    "describe_policies",
    "nr",
    "schedule",
    "schedule_slot",
]
