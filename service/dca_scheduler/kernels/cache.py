"""Where compiled kernels are kept. A damaged or unwritable file is done without."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

_PACKAGE = Path(__file__).parents[1]
_SHARED = ("kernels", "request", "radio")
_ENGINES = ("frames", "slots")
_DIGEST_BYTES = 32


@cache
def _folder_of(subject: str) -> str:
    """Name it after every file that a subject's kernels can call, since Numba alone misses an edit
    to a callee."""
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for folder in sorted({subject, *_SHARED, *(() if subject in _SHARED + _ENGINES else _ENGINES)}):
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


def cache_for(function: Callable[..., Any]) -> Any:
    folder = _folder_of(function.__module__.split(".")[1])
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        kept = FunctionCache(function)
    except RuntimeError:  # no folder is writable, as in a read-only container
        return NullCache()
    finally:
        numba.config.CACHE_DIR = host_folder
    kept._cache_file.__class__ = _CheckedFiles
    return kept
