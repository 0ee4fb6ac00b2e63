"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Table = NDArray[Any]  # a structured array, with a row for each user

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    """Name the folder after every source file: Numba alone misses an edit to a kernel's callee."""
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    package = Path(__file__).parents[1]
    for source in sorted(package.glob("*/**/*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = numba.config.CACHE_DIR or Path(user_cache, "dca-scheduler")
    return str(Path(root, digest.hexdigest()[:16]))


_CACHE_FOLDER = _cache_folder()
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: _Function, nogil: bool) -> _Function:
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(_Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable, as in a read-only container
        return cast(_Function, numba.njit(nogil=nogil, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = host_folder


def entry_kernel(function: _Function) -> _Function:
    """Compile, on first use, a function that Python calls. It releases the GIL while it runs."""
    return _compile(function, nogil=True)


def brief_kernel(function: _Function) -> _Function:
    """As `entry_kernel`, but keeping the GIL: winning it back could take longer than the work."""
    return _compile(function, nogil=False)


def kernel(function: _Function) -> _Function:
    """Mark a function that only kernels call. Without a wrapper for Python it compiles faster."""
    return cast(_Function, register_jitable(fastmath=False, **_OPTIONS)(function))


def vector_kernel(function: _Function) -> _Function:
    """Mark a kernel on finite numbers whose loops the compiler may reorder for SIMD."""
    fastmath = {"reassoc", "contract", "nsz", "nnan"}
    return cast(_Function, register_jitable(fastmath=fastmath, **_OPTIONS)(function))


def leaf_kernel(function: _Function) -> _Function:
    """Mark a kernel that makes no array. Counting references to its arguments could cost more than
    its work, so it does without."""
    return cast(_Function, register_jitable(fastmath=False, _nrt=False, **_OPTIONS)(function))
