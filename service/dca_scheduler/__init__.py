"""Dynamic Channel Acquisition: which users a multi-antenna base station should train and serve.

The names in `__all__` are the library's public face. Every submodule is private.
"""

from importlib.metadata import version

from dca_scheduler._library import schedule
from dca_scheduler.core.errors import InvalidRequestError
from dca_scheduler.core.model import Cell, Decision, Mobility, Mode, Policy, PowerSplit, Users

__version__ = version("dca-scheduler")
__all__ = [
    "Cell",
    "Decision",
    "InvalidRequestError",
    "Mobility",
    "Mode",
    "Policy",
    "PowerSplit",
    "Users",
    "__version__",
    "schedule",
]
