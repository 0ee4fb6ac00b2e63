"""Where compiled kernels are kept.

A kernel's code is one file, with no index. Its checksum covers the code and all that the code
depends on: the sources, the versions, the CPU, Numba's settings and the signature. So a file that
is damaged, or was made for anything else, is never loaded, whatever its name.
"""

import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from dca_scheduler.kernels import sources

_SETTINGS = (
    "BOUNDSCHECK OPT LOOP_VECTORIZE SLP_VECTORIZE USING_SVML DEBUGINFO_DEFAULT DEBUG_JIT DEBUG_NRT "
    "ENABLE_PROFILING EXTEND_VARIABLE_LIFETIMES JIT_COVERAGE LLVM_REFPRUNE_PASS"
)
_CHECKSUM_BYTES = 32


def _target() -> str:
    """The CPU, the versions and the settings. Numba's variables may name another CPU than ours."""
    config = numba.config
    name, features = config.CPU_NAME or binding.get_host_cpu_name(), config.CPU_FEATURES
    if features is None:
        features = "unknown"
        with suppress(RuntimeError):
            features = f"{binding.get_host_cpu_features().flatten()} {config.ENABLE_AVX}"
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [repr(getattr(config, each, None)) for each in _SETTINGS.split()]
    return repr((binding.get_process_triple(), name, features, versions, settings))


_TARGET = _target()


class KernelStore:
    """The files of one kernel. A folder that cannot be written, as an image's, is only read."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._subject = function.__module__.split(".")[1]
        known = _TARGET.encode() + sources.digest_at_import(self._subject)
        self._digest = hashlib.sha256(known).hexdigest()
        # Without its source, or with values bound at run time, the digest would not tell it apart.
        has_source = Path(function.__code__.co_filename).is_file()
        self._is_usable = has_source and function.__closure__ is None
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        root = numba.config.CACHE_DIR or Path(user_cache, "dca-scheduler")
        self.folder = str(Path(root, self._digest[:16]))

    def _path(self, signature: str) -> Path:
        tag = hashlib.sha256(signature.encode()).hexdigest()[:16]
        return Path(self.folder, f"{self._name}-{tag}.kernel")

    def _checksum(self, signature: str, code: bytes) -> bytes:
        return hashlib.sha256(repr((self._digest, self._name, signature)).encode() + code).digest()

    def has_code(self) -> bool:
        with suppress(OSError):
            return any(Path(self.folder).glob(f"{self._name}-*.kernel"))
        return False

    def load(self, signature: str) -> bytes | None:
        with suppress(OSError):
            stored = self._path(signature).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if self._is_usable and checksum == self._checksum(signature, code):
                _trace("loaded from", self._path(signature))
                return code
        _say_why_it_waits()
        return None

    def save(self, signature: str, code: bytes) -> None:
        path = self._path(signature)
        draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        with suppress(OSError):
            # After an upgrade or a change of settings in mid-run, the digest is not this code's.
            if (
                not (self._is_usable and sources.are_unchanged(self._subject))
                or _target() != _TARGET
            ):
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._checksum(signature, code) + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            _trace("saved to", path)


def _trace(event: str, path: Path) -> None:
    if numba.config.DEBUG_CACHE:
        print(f"[cache] data {event} {str(path)!r}")


@cache
def _say_why_it_waits() -> None:
    logging.getLogger("dca_scheduler").warning(
        "compiling the scheduler's kernels, which takes a minute or two; they are then cached"
    )
