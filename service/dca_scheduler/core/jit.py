"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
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
    for source in sorted([*package.glob("core/*.py"), *package.glob("policies/**/*.py")]):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = numba.config.CACHE_DIR or Path(user_cache, "dca-scheduler")
    return str(Path(root, digest.hexdigest()[:16]))


_CACHE_FOLDER = _cache_folder()


def _compile(function: _Function, **options: object) -> _Function:
    # Without the GIL, a long search runs beside other calls.
    options |= {"nogil": True, "error_model": "numpy"}
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = host_folder


def kernel(function: _Function) -> _Function:
    """Compile on first use, with IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: _Function) -> _Function:
    """Compile a loop over finite numbers, letting the compiler reorder it for SIMD."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "nnan"})
