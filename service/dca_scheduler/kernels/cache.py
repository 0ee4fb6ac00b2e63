"""Where compiled kernels are kept. A damaged or unwritable file is done without."""

import hashlib
import logging
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    UserProvidedCacheLocator,
)

_PACKAGE = Path(__file__).parents[1]
_SHARED = ("kernels", "request", "radio", "nr")
# The other folders that a subject's kernels can call. One that is not listed may call any.
_BELOW = {"frames": (), "slots": (), "cell": ("slots",)} | dict.fromkeys(_SHARED, ())
_DIGEST_BYTES = 32


@cache
def _folder_of(subject: str) -> str:
    """Name it after every file that a subject's kernels can call, since Numba alone misses an edit
    to a callee."""
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for folder in sorted({subject, *_SHARED, *_BELOW.get(subject, _BELOW)}):
        for source in sorted((_PACKAGE / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = numba.config.CACHE_DIR or Path(user_cache, "dca-scheduler")
    return str(Path(root, digest.hexdigest()[:16]))


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba raises at a file that was cut short, and would run one with a wrong bit."""

    def _dump(self, entry: object) -> bytes:
        content: bytes = super()._dump(entry)
        return content + hashlib.sha256(content).digest()  # pickle reads no further than its end

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling garbage can raise anything
            return {}

    def save(self, key: object, entry: object) -> None:
        with suppress(OSError):
            super().save(key, entry)


class _Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Unlike Numba's own, it also reads from a folder that is read-only, as an image's is."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        super().__init__(function, source)
        subject = function.__module__.split(".")[1]
        self._folder = Path(_folder_of(subject), self.get_suitable_cache_subpath(source))

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(function, source)


class _Located(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Located

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def has_code_for(self, context: Any) -> bool:
        """Code for another CPU does not count."""
        cpu = context.codegen().magic_tuple()
        return any(key[1] == cpu for key in self._cache_file._load_index())

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            _say_why_it_waits()
        return found


@cache
def _say_why_it_waits() -> None:
    logging.getLogger("dca_scheduler").warning(
        "compiling the scheduler's kernels, which takes up to a minute; they are then cached"
    )
