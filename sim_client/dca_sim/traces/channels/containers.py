"""The numeric arrays in a NumPy, MATLAB or HDF5 file. The content tells which, not the name."""

import math
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from dca_sim.traces.tables.text import FileError

_MOST_ENTRIES = 2**27  # 2 GiB as complex128; a small compressed file can claim any size
_COMPLEX_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class _Stored:
    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]


def read_array(path: Path, variable: str | None) -> tuple[str, NDArray[Any]]:
    """Return the named array, or else the largest complex one, or else the largest."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(128)
            file.seek(0)
            if start.startswith(b"\x93NUMPY"):
                return "", _numeric(path, np.load(path, mmap_mode="r", allow_pickle=False))
            if start.startswith(b"PK"):
                return _choose(path, _npz_arrays(np.load(file, allow_pickle=False)), variable)
            if start[126:] in (b"IM", b"MI") or path.suffix.lower() == ".mat" or h5py.is_hdf5(path):
                return _read_apart(path, start.startswith(b"MATLAB"), variable)
    except FileError:
        raise
    except BrokenProcessPool:
        raise FileError(path, "it is damaged: the library that reads it crashed") from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        cause = getattr(error, "strerror", None) or f"it cannot be read: {error}"
        raise FileError(path, cause) from None
    raise FileError(path, "this is no .npy, .npz, .mat or HDF5 file")


def _read_apart(path: Path, is_matlab: bool, variable: str | None) -> tuple[str, NDArray[Any]]:
    """Read in another process, since a damaged file can crash these libraries' C code."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as reader:
        return reader.submit(_read_mat_or_hdf5, path, is_matlab, variable).result()


def _read_mat_or_hdf5(
    path: Path, is_matlab: bool, variable: str | None
) -> tuple[str, NDArray[Any]]:
    warnings.simplefilter("ignore")
    if not h5py.is_hdf5(path):
        return _choose(path, _mat_arrays(path), variable)
    with h5py.File(path) as hdf5:
        return _choose(path, _hdf5_arrays(hdf5, is_matlab), variable)


def _npz_arrays(archive: Any) -> dict[str, _Stored]:
    arrays = {}
    for name in archive.files:
        with archive.zip.open(f"{name}.npy") as member:
            is_version_1 = np.lib.format.read_magic(member) == (1, 0)
            formats = np.lib.format
            read = formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0
            shape, _, dtype = read(member)
        if not dtype.hasobject:  # those are pickles
            arrays[name] = _Stored(shape, partial(archive.get, name))
    return arrays


def _hdf5_arrays(hdf5: Any, is_matlab: bool) -> dict[str, _Stored]:
    arrays = {}

    def load(dataset: Any) -> NDArray[Any]:
        values = np.asarray(dataset)
        return values.T if is_matlab else values  # MATLAB writes its axes in reverse

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and not (node.external or node.is_virtual):
            arrays[name] = _Stored(node.shape, partial(load, node))

    hdf5.visititems(visit)
    return arrays


def _mat_arrays(path: Path) -> dict[str, _Stored]:
    def load(name: str) -> NDArray[Any]:
        return np.asarray(scipy.io.loadmat(path, variable_names=[name])[name])

    return {
        name: _Stored(tuple(map(int, shape)), partial(load, name))
        for name, shape, kind in scipy.io.whosmat(path)
        if kind in ("double", "single") or "int" in kind
    }


def _choose(
    path: Path, arrays: dict[str, _Stored], variable: str | None
) -> tuple[str, NDArray[Any]]:
    if variable is not None:
        if (stored := arrays.get(variable.lstrip("/"))) is None:
            raise FileError(path, f"it has no array {variable!r}, only {', '.join(arrays)}")
        arrays = {variable: stored}
    real = None
    for name, stored in sorted(arrays.items(), key=lambda item: -math.prod(item[1].shape)):
        _check_size(path, stored.shape)
        values = _joined_parts(stored.load())
        if values.dtype.kind == "c":
            return name, values
        if real is None and values.dtype.kind in "fiu":
            real = name, values
    if real is None:
        raise FileError(path, "it holds no array of numbers (pickled objects are never loaded)")
    return real


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MOST_ENTRIES:
        raise FileError(path, f"an array of shape {shape} has over {_MOST_ENTRIES:,} entries")


def _joined_parts(values: NDArray[Any]) -> NDArray[Any]:
    for real, imaginary in _COMPLEX_PARTS:
        if values.dtype.names == (real, imaginary):
            return np.asarray(values[real] + 1j * values[imaginary])
    return values


def _numeric(path: Path, values: NDArray[Any]) -> NDArray[Any]:
    _check_size(path, values.shape)
    values = _joined_parts(values)
    if values.dtype.kind not in "cfiu":
        raise FileError(path, f"it holds {values.dtype}, not numbers")
    return np.array(values)
