"""What happens at a call to a kernel that is neither compiled nor cached.

Compiling takes seconds, where a small cell takes milliseconds as plain Python. So the first such
calls are interpreted, and a script that makes a few never waits. The answers are the same, but for
rounding. Once they have used up their allowance, the kernel is compiled.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np

from dca_scheduler.kernels import insides


@dataclass(slots=True)
class Allowance:
    seconds: float = 0.25
    users: float = 16


allowance = Allowance()


def on_first_calls(compiled: Any) -> None:
    def choose(compile_for: Any, *arguments: Any) -> Any:
        users = max((max(a.shape) for a in arguments if isinstance(a, np.ndarray)), default=0)
        is_allowed = compiled.may_interpret and allowance.seconds > 0 and users <= allowance.users
        if is_allowed and not is_cached(compiled):
            return partial(_interpreted, compiled.py_func, compile_for)
        return compile_for(*arguments)

    insides.before_compiling(compiled, choose)


def is_cached(compiled: Any) -> bool:
    return insides.CAN_CACHE and bool(compiled.store.has_code())


class _Record(np.record):  # type: ignore[misc]
    """Its fields are attributes, as in kernels, even where NumPy has one of the same name."""

    def __getattribute__(self, name: str) -> Any:
        if name != "dtype" and name in (self.dtype.names or ()):
            value = self[name]
            return value.view((_Record, value.dtype)) if type(value) is np.record else value
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def never_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For NUMBA_DISABLE_JIT."""

    def as_records(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(as_records, value))
        has_fields = isinstance(value, np.ndarray) and value.dtype.names
        return value.view((_Record, value.dtype)) if has_fields else value

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_numba_returns(function(*as_records(arguments)))

    return call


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
