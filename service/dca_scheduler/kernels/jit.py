"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from dca_scheduler.kernels import insides
from dca_scheduler.kernels.cache import KernelStore
from dca_scheduler.kernels.first_calls import never_compiled, on_first_calls

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Vectors = NDArray[np.complex64]  # the last axis is the gNB's antennas
Table = NDArray[Any]  # a structured array, with a row for each user
Record = Any  # one row of a `Table`

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", **insides.NO_C_WRAPPER}
_AS_CALLEE = _OPTIONS | insides.AS_CALLEE


def entry_kernel(
    *, releases_gil: bool, may_interpret: bool = False
) -> Callable[[_Function], _Function]:
    """Mark a function that Python calls. It is compiled on first use, and cached.

    A search releases the GIL, so that it can run beside other calls. Work of microseconds keeps
    it, since winning it back could take longer. With `may_interpret`, its `first_calls` may run as
    plain Python: it must then mean the same there, and be safe to start again after an error.
    """

    def mark(function: _Function) -> _Function:
        if numba.config.DISABLE_JIT:
            return cast(_Function, never_compiled(function))
        compiled = numba.njit(nogil=releases_gil, **_OPTIONS)(function)
        compiled.store, compiled.may_interpret = KernelStore(function), may_interpret
        insides.cache_in(compiled, compiled.store)
        on_first_calls(compiled)
        return cast(_Function, compiled)

    return mark


def kernel(function: _Function) -> _Function:
    """Mark a function that only kernels call. When in doubt, this is the one."""
    return cast(_Function, register_jitable(fastmath=False, **_AS_CALLEE)(function))


def inner_loop(function: _Function) -> _Function:
    """Mark a `kernel` that a profile shows to be hot, if it makes no array and meets no NaN.

    Its sums may be reordered for SIMD, and it counts no references to its arguments. So it
    must return no array, not even inside a tuple.
    """
    fastmath = {"reassoc", "contract", "nsz", "nnan"}
    options = _AS_CALLEE | insides.UNCOUNTED
    return cast(_Function, register_jitable(fastmath=fastmath, **options)(function))


def record_of(kind: type, capacity: int) -> np.dtype[Any]:
    """Lay a class's fields out as one record, each array with room for `capacity` entries.

    A kernel hands a record on as one pointer, where a named tuple takes seven words for each
    array. A record does not keep its memory alive, so Python makes it: `np.empty(1, record)`.
    """
    room = capacity + 8  # so that the arrays do not all start in the same cache set
    forms: dict[Any, Any] = {Floats: (float, room), Ints: (np.int64, room), float: float, int: int}
    fields = kind.__annotations__.items()
    layout = [(name, forms.get(each) or record_of(each, capacity)) for name, each in fields]
    return np.dtype(layout, align=True)
