"""What happens at a call to a kernel that is neither compiled nor cached.

Compiling takes seconds, where a small cell takes milliseconds as plain Python. So the first such
calls are interpreted, and a script that makes a few never waits. The answers are the same, but for
rounding. Once they have used up their allowance, the kernel is compiled.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np


@dataclass(slots=True)
class Allowance:
    seconds: float = 0.25
    users: float = 16


allowance = Allowance()


def on_first_calls(compiled: Any) -> None:
    """Numba asks `_compile_for_args` what to call, and only while it has no code of its own."""
    compile_for = compiled._compile_for_args

    def choose(*arguments: Any) -> Any:
        users = max((max(a.shape) for a in arguments if isinstance(a, np.ndarray)), default=0)
        is_allowed = compiled.may_interpret and allowance.seconds > 0 and users <= allowance.users
        if is_allowed and not is_cached(compiled):
            return partial(_interpreted, compiled.py_func, compile_for)
        return compile_for(*arguments)

    compiled._compile_for_args = choose


def is_cached(compiled: Any) -> bool:
    return bool(compiled._cache.has_code_for(compiled.targetctx))


def _interpreted(function: Callable[..., Any], compile_for: Any, *arguments: Any) -> Any:
    started_s = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            return _as_numba_returns(function(*arguments))
    except (ArithmeticError, ValueError):  # where machine code gives an infinity, or wraps round
        return compile_for(*arguments)(*arguments)
    finally:
        allowance.seconds -= time.perf_counter() - started_s


def _as_numba_returns(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
