"""Compiling a callee only as far as its caller needs.

Numba optimizes each function with all that it calls, and makes machine code of it. For a callee
that work is thrown away, and done again at each level above it: a third of the whole.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Once it is final, Numba asks only to store a pointer in its machine code."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class CalleeCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, context: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing_context, context, _LinkedOnly(context.codegen(), "callee"), *rest)
