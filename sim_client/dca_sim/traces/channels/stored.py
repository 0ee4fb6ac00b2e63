"""An array in a file, of which any part can be read."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Part = tuple[slice, ...]
STACKED = "cell"  # the name of the axis that a cell array or a struct array adds
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))
_DEEPEST, _MOST_NODES, _MOST_SHAPES = 32, 2_000_000, 100


class LimitError(Exception):
    """The message says which."""


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Part], NDArray[Any]]
    axis_names: tuple[str, ...] = ()  # one for each axis, or none

    @property
    def size(self) -> int:
        return math.prod(self.shape)


# A group or a struct, by name; a cell array or a struct array; an array; or anything else.
Node: TypeAlias = "Mapping[str, Callable[[], Node]] | Sequence[Callable[[], Node]] | Stored | None"


def stored_as(
    shape: Sequence[int], kind: np.dtype[Any], read: Callable[[Part], NDArray[Any]]
) -> Stored | None:
    """None: it holds no numbers."""
    for real, imaginary in _COMPLEX_FIELDS:
        if kind.names == (real, imaginary) and kind[0].kind in "fiu" and kind[1].kind in "fiu":
            return Stored(tuple(shape), True, partial(_joined_fields, read))
    return Stored(tuple(shape), kind.kind == "c", read) if kind.kind in "cfiu" else None


def in_memory(values: NDArray[Any]) -> Stored | None:
    return stored_as(values.shape, values.dtype, values.__getitem__)


def _joined_fields(read: Callable[[Part], NDArray[Any]], part: Part) -> NDArray[Any]:
    values = read(part)
    real, imaginary = values.dtype.names or ()
    return np.asarray(values[real] + 1j * values[imaginary])


def arrays_in(node: Node) -> dict[str, Stored]:
    """Return every array by its path. Those that the cells of a cell array share become one."""
    return _arrays_in(node, 0, iter(range(_MOST_NODES)))


def _arrays_in(node: Node, depth: int, allowance: Iterator[int]) -> dict[str, Stored]:
    if depth > _DEEPEST or next(allowance, None) is None:
        raise LimitError(f"it is nested over {_DEEPEST} deep, or has over {_MOST_NODES:,} members")
    if node is None or isinstance(node, Stored):
        return {"": node} if node and node.size and node.shape else {}
    if isinstance(node, Mapping):
        return {
            f"{name}/{rest}".rstrip("/"): stored
            for name, member in node.items()
            for rest, stored in _arrays_in(member(), depth + 1, allowance).items()
        }
    shared: dict[str, list[Stored]] = {}
    for member in node:
        for name, stored in _arrays_in(member(), depth + 1, allowance).items():
            shared.setdefault(name, []).append(stored)
    arrays = {}
    for name, cells in shared.items():
        shapes = {cell.shape for cell in cells}
        differing = sum(len(set(sizes)) > 1 for sizes in zip(*shapes, strict=False))
        if len({len(shape) for shape in shapes}) == 1 and differing <= 1:
            arrays[name] = _stacked(cells)
        else:
            for shape in sorted(shapes)[:_MOST_SHAPES]:
                alike = [cell for cell in cells if cell.shape == shape]
                arrays[f"{name}{{{'x'.join(map(str, shape))}}}"] = _stacked(alike)
    return arrays


def _stacked(cells: list[Stored]) -> Stored:
    """Cells may differ in one length, such as their number of paths. NaN fills them up."""
    shape = tuple(map(max, zip(*(cell.shape for cell in cells), strict=True)))

    def read(part: Part) -> NDArray[Any]:
        sizes = [len(range(size)[each]) for size, each in zip(shape, part[1:], strict=True)]
        values = np.full((len(cells[part[0]]), *sizes), np.nan, kind)
        for place, cell in zip(values, cells[part[0]], strict=True):
            own = cell.read(part[1:])
            place[tuple(map(slice, own.shape))] = own
        return values

    if len(cells) == 1:
        return cells[0]
    kind = complex if any(cell.is_complex for cell in cells) else float
    names = (STACKED, *(cells[0].axis_names or [""] * len(shape)))
    return Stored((len(cells), *shape), kind is complex, read, names)


def with_parts(real: Stored, imaginary: Stored) -> Stored:
    return replace(
        real, is_complex=True, read=lambda part: real.read(part) + 1j * imaginary.read(part)
    )


def with_parts_on(stored: Stored, axis: int) -> Stored:
    """The axis stays, one long, so that the others keep their numbers."""

    def read(part: Part) -> NDArray[Any]:
        both = stored.read((*part[:axis], slice(None), *part[axis + 1 :]))
        real, imaginary = np.split(both, 2, axis)
        return np.asarray(real + 1j * imaginary)

    shape = (*stored.shape[:axis], 1, *stored.shape[axis + 1 :])
    return replace(stored, shape=shape, is_complex=True, read=read)
