"""All that we use of Numba beyond its public face.

Each use buys something measurable, and is checked at import. Where a name is missing, Numba's
public behaviour takes its place: that is slower, and gives the same answers.
"""

import inspect
import logging
import pickle
from collections.abc import Callable
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any, Protocol

import numba

_PROBE = numba.njit(lambda: None)  # never compiled


def _find(path: str) -> Any:
    try:
        return resolve_name(f"numba.core.{path}")
    except (ImportError, AttributeError):
        return None


def _has(owner: object, names: str, purpose: str) -> bool:
    missing = [name for name in names.split() if not hasattr(owner, name)]
    if missing and not numba.config.DISABLE_JIT:
        logging.getLogger("dca_scheduler").warning(
            "Numba %s lacks %s, so we do without %s", numba.__version__, missing[0], purpose
        )
    return not missing


# The cache. Without it every start compiles, for over a minute.

_NoCache, _Result = _find("caching:NullCache"), _find("compiler:CompileResult")
CAN_CACHE = (
    _has(_PROBE, "_cache", "the kernel cache")
    and _has(_NoCache, "load_overload save_overload", "the kernel cache")
    and _has(_Result, "_reduce _rebuild", "the kernel cache")
    and _has(_find("serialize"), "dumps", "the kernel cache")
    and _has(_find("base:BaseContext"), "refresh", "the kernel cache")
    and _has(_find("codegen:CPUCodeLibrary"), "has_dynamic_globals", "the kernel cache")
)


class Store(Protocol):
    folder: str

    def load(self, signature: str) -> bytes | None: ...

    def save(self, signature: str, code: bytes) -> None: ...


class _StoredCode(_NoCache or object):  # type: ignore[misc]
    """Only turns compiled code into bytes and back. Which bytes are right is the store's to say."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def cache_path(self) -> str:
        return self._store.folder

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        try:
            context.refresh()
            code = self._store.load(str(signature))
            return code and _Result._rebuild(context, *pickle.loads(code))
        except Exception as error:
            logging.getLogger("dca_scheduler").warning("a kernel cannot be loaded: %r", error)
            return None

    def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
        try:
            if not result.library.has_dynamic_globals:  # addresses, good only in this process
                code = _find("serialize:dumps")(result._reduce())
                self._store.save(str(signature), code)
        except Exception as error:
            logging.getLogger("dca_scheduler").warning("a kernel cannot be cached: %r", error)


def cache_in(compiled: Any, store: Store) -> None:
    if CAN_CACHE:
        compiled._cache = _StoredCode(store)


# First calls. Without them a script's first decision waits some 20 s for the compiler.

_CAN_STAND_IN = _has(_PROBE, "_compile_for_args", "interpreted first calls")


def before_compiling(compiled: Any, choose: Callable[..., Any]) -> None:
    """While the kernel has no code, call what `choose(compile, *arguments)` returns."""
    if _CAN_STAND_IN:
        compile_for = compiled._compile_for_args
        compiled._compile_for_args = lambda *arguments: choose(compile_for, *arguments)


# Callees. Numba optimizes each with all that it calls, and makes machine code of it. That work is
# thrown away, and done again at each level above: a third of the time to compile.

_Library, _Compiler = _find("codegen:JITCodeLibrary"), _find("compiler:Compiler")
_LINKING = "_optimize_final_module _finalize_final_module _finalize_dynamic_globals _finalized"
_CAN_ONLY_LINK = (
    _has(_Library, f"{_LINKING} codegen", "quicker compiling")
    and _has(_find("codegen:JITCPUCodegen"), "set_env", "quicker compiling")
    and _Compiler is not None
    and [*inspect.signature(_Compiler).parameters][:3] == ["typingctx", "targetctx", "library"]
)


class _LinkedOnly(_Library or object):  # type: ignore[misc]
    def _optimize_final_module(self, *_: Any) -> None:
        pass

    def _finalize_final_module(self, *_: Any) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Once it is final, Numba asks only to store a pointer in its machine code."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else super().codegen


class _CalleeCompiler(_Compiler or object):  # type: ignore[misc]
    def __init__(self, typing_context: Any, context: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing_context, context, _LinkedOnly(context.codegen(), "callee"), *rest)


AS_CALLEE = {"pipeline_class": _CalleeCompiler} if _CAN_ONLY_LINK else {}
_Options = _find("cpu:CPUTargetOptions")
_CAN_SKIP_WRAPPER = _has(_Options, "no_cfunc_wrapper", "quicker compiling")
NO_C_WRAPPER = {"no_cfunc_wrapper": True} if _CAN_SKIP_WRAPPER else {}  # which nothing would call

# Reference counts. Those of a hot loop's arrays cost more than its arithmetic, and those of an
# entry kernel's dozen tables 4% of a slot.

_CAN_SKIP_COUNTS = _has(_Options, "_nrt", "faster inner loops")
UNCOUNTED = {"_nrt": False} if _CAN_SKIP_COUNTS else {}


def _find_owner_field() -> int | None:
    try:
        model = _find("datamodel:default_manager")[numba.float64[:]]
        return int(model.get_field_position("meminfo"))
    except Exception:
        return None


OWNER_FIELD = _find_owner_field()  # of an array, as LLVM sees it
