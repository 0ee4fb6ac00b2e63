"""SIMD for kernels: a *pack* is four neighbouring complex64 entries, held in one register.

Left to itself, LLVM spends more on setting up a loop over 32 antennas than on the loop. Each
function here is written in NumPy, which says what it means, and again in LLVM's own vector
instructions, which kernels use and any CPU can run.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from dca_scheduler.kernels.jit import Vectors

PACK = 4
Pack = Vectors
_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, 2 * PACK)
_FUSED = ("contract",)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """`emit` takes LLVM's builder and the arguments. An array comes as a pointer to its start."""

    def typer(*kinds: Any) -> Any:
        arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
        is_plain = all((a.dtype, a.ndim, a.layout) == (types.complex64, 1, "C") for a in arrays)
        return result if is_plain else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *arguments) or context.get_dummy_value()

    def mark(function: _Function) -> _Function:
        type_callable(function)(lambda _: wraps(function)(partial(typer)))
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return mark


def _shuffled(builder: Any, pack: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(pack, pack, ir.VectorType(_INDEX, len(places))(places))


def _address(builder: Any, vector: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(vector, [start]), _FLOATS.as_pointer())


def _emit_load(builder: Any, vector: Any, start: Any) -> Any:
    return builder.load(_address(builder, vector, start), align=1)


def _emit_store(builder: Any, vector: Any, start: Any, pack: Any) -> None:
    builder.store(pack, _address(builder, vector, start), align=1)


def _emit_repeated(builder: Any, value: Any) -> Any:
    pack = _FLOATS(None)
    for part in range(2):
        pack = builder.insert_element(pack, builder.extract_value(value, part), _INDEX(part))
    return _shuffled(builder, pack, [0, 1] * PACK)


def _emit_add_product(part: int) -> Callable[..., Any]:
    def emit(builder: Any, total: Any, factors: Any, pack: Any) -> Any:
        parts = _shuffled(builder, factors, [place // 2 * 2 + part for place in range(2 * PACK)])
        return builder.fadd(total, builder.fmul(parts, pack, flags=_FUSED), flags=_FUSED)

    return emit


def _emit_add_turned(sign: float) -> Callable[..., Any]:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        swapped = _shuffled(builder, second, [place ^ 1 for place in range(2 * PACK)])
        turned = builder.fmul(swapped, _FLOATS([-sign, sign] * PACK), flags=_FUSED)
        return builder.fadd(first, turned, flags=_FUSED)

    return emit


def _emit_sum(builder: Any, pack: Any) -> Any:
    for half in (4, 2):
        halves = (_shuffled(builder, pack, [*range(start, start + half)]) for start in (0, half))
        pack = builder.fadd(*halves)
    value = ir.LiteralStructType([_FLOAT] * 2)(None)
    for part in range(2):
        value = builder.insert_value(value, builder.extract_element(pack, _INDEX(part)), part)
    return value


def _emit_sums(builder: Any, *packs: Any) -> Any:
    def halved(first: Any, second: Any, places: list[int], step: int) -> Any:
        masks = (
            ir.VectorType(_INDEX, 2 * PACK)([place + by for place in places]) for by in (0, step)
        )
        return builder.fadd(*(builder.shuffle_vector(first, second, mask) for mask in masks))

    pairs = (halved(packs[n], packs[n + 1], [0, 1, 8, 9, 4, 5, 12, 13], 2) for n in (0, 2))
    return halved(next(pairs), next(pairs), [0, 1, 2, 3, 8, 9, 10, 11], 4)


@_compiled_as(_PACK, lambda _: _FLOATS(None))
def zeros() -> Pack:
    return np.zeros(PACK, np.complex64)


@_compiled_as(_PACK, _emit_load)
def load(vector: Vectors, start: int) -> Pack:
    """Nothing checks the bounds of this, or of `store`."""
    return vector[start : start + PACK].copy()


@_compiled_as(types.none, _emit_store)
def store(vector: Vectors, start: int, pack: Pack) -> None:
    vector[start : start + PACK] = pack


@_compiled_as(_PACK, _emit_repeated)
def repeated(value: np.complex64) -> Pack:
    return np.full(PACK, value)


@_compiled_as(_PACK, _emit_add_product(0))
def add_by_real(total: Pack, factors: Pack, pack: Pack) -> Pack:
    return total + factors.real * pack


@_compiled_as(_PACK, _emit_add_product(1))
def add_by_imag(total: Pack, factors: Pack, pack: Pack) -> Pack:
    return total + factors.imag * pack


@_compiled_as(_PACK, _emit_add_turned(1.0))
def plus_i(first: Pack, second: Pack) -> Pack:
    """From the sums by real and by imaginary parts, this gives Σ factors · pack."""
    return first + np.complex64(1j) * second


@_compiled_as(_PACK, _emit_add_turned(-1.0))
def minus_i(first: Pack, second: Pack) -> Pack:
    """The same for Σ conj(factors) · pack."""
    return first - np.complex64(1j) * second


@_compiled_as(types.complex64, _emit_sum)
def sum_of(pack: Pack) -> np.complex64:
    return np.complex64(pack.sum())


@_compiled_as(_PACK, _emit_sums)
def sums_of(first: Pack, second: Pack, third: Pack, fourth: Pack) -> Pack:
    return np.array([first.sum(), second.sum(), third.sum(), fourth.sum()])


@_compiled_as(_PACK, lambda builder, pack: builder.fmul(pack, _FLOATS([1.0, -1.0] * PACK)))
def conjugate(pack: Pack) -> Pack:
    return pack.conj()
