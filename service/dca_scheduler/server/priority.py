"""Which of the server's threads go first on a core. Elsewhere than on Linux, all are equal."""

import ctypes
import os
import platform
import struct
import sys
from contextlib import suppress

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}.get(platform.machine())
_SCHED_ATTR = struct.Struct("IIQiIQQQ")  # of sched_setattr(2)
_SLICE_NS = 600_000  # under the usual, and long enough for most slots


def wake_promptly() -> None:
    """From Linux 6.12 on, a thread that wakes takes the core from one with a longer slice. Earlier
    kernels ignore it, and a failure changes nothing."""
    if sys.platform == "linux" and _SCHED_SETATTR and os.sched_getscheduler(0) == os.SCHED_OTHER:
        wishes = _SCHED_ATTR.pack(
            _SCHED_ATTR.size, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0
        )
        ctypes.CDLL(None).syscall(ctypes.c_long(_SCHED_SETATTR), 0, wishes, 0)


def lower_priority() -> None:
    """Neither this nor the next can be undone."""
    if sys.platform == "linux":  # elsewhere this would slow the whole process
        os.nice(5)


def go_last() -> None:
    """Any thread that wakes then takes the core at once."""
    if sys.platform == "linux":
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
