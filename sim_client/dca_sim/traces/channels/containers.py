"""The arrays in a NumPy, MATLAB, HDF5 or netCDF file. The content tells which, not the name."""

import math
import mmap
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.complex_table import read_complex_table
from dca_sim.traces.channels.stored import LimitError, Node, Part, Stored, in_memory, stored_as

_MOST_ENTRIES = 2**27  # of an array that is read whole; a small compressed file can claim any size
_MOST_WHOLE_BYTES, _BLOCK_BYTES = 2**32, 2**25
_NUMPY, _ZIP, _NETCDF, _HDF5 = b"\x93NUMPY", b"PK", b"CDF", b"\x89HDF\r\n\x1a\n"
_AXIS_ATTRIBUTES = ("dims", "dimensions", "axes", "dim_names", "axis_names", "_ARRAY_DIMENSIONS")


def is_for_c_code(path: Path) -> bool:
    """Whether a library will read it that a damaged file can crash."""
    with path.open("rb") as file:
        start = file.read(2**12 + len(_HDF5))
    is_hdf5 = any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096))
    is_matlab = start[126:128] in (b"IM", b"MI") or path.suffix.lower() == ".mat"
    return (is_hdf5 or is_matlab) and not start.startswith((_NUMPY, _ZIP, _NETCDF))


def root_of(path: Path) -> tuple[Node, list[str]]:
    """Return the file's content, and notes."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_NUMPY):
        return _npy(path), []
    if start.startswith(_ZIP):
        archive = np.load(path, allow_pickle=False)
        return {name: partial(_npz_member, archive, name) for name in archive.files}, []
    if is_for_c_code(path):
        import h5py  # it and SciPy are slow to import

        if h5py.is_hdf5(path):
            return _hdf5_node(h5py, start.startswith(b"MATLAB"), h5py.File(path)), []
    elif not re.match(_NETCDF + b"[\1\2\5]", start):
        return read_complex_table(path)
    return _loaded_by_scipy(path, start), []


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(map(int, shape)) > _MOST_ENTRIES:
        cause = f"an array of shape {shape} has over {_MOST_ENTRIES:,} entries"
        raise LimitError(f"{cause}; save it as .npy or HDF5, which are read in part")


def _npy(path: Path) -> Stored | None:
    header = np.load(path, mmap_mode="r", allow_pickle=False)

    def read(part: Part) -> NDArray[Any]:
        with path.open("rb") as file:
            pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        whole = np.ndarray(header.shape, header.dtype, pages, header.offset, header.strides)
        source, values = whole[part], np.empty_like(whole[part])
        release = partial(pages.madvise, mmap.MADV_DONTNEED)
        _copy(*((values.T, source.T) if np.isfortran(whole) else (values, source)), release)
        return values

    return stored_as(header.shape, header.dtype, read)


def _copy(target: NDArray[Any], source: NDArray[Any], release: Callable[[], None]) -> None:
    """Block by block, since the pages that were touched count as memory until released."""
    step = _BLOCK_BYTES // max(source.strides[0], 1)
    for first in range(0, len(source), step or 1):
        if step or source.ndim == 1:
            target[first : first + (step or 1)] = source[first : first + (step or 1)]
            release()
        else:
            _copy(target[first], source[first], release)


def _npz_member(archive: Any, name: str) -> Stored | None:
    @cache
    def whole() -> NDArray[Any]:
        _check_size(shape)
        return np.asarray(archive[name])

    if f"{name}.npy" not in archive.zip.NameToInfo:
        return None
    with archive.zip.open(f"{name}.npy") as member:
        formats = np.lib.format
        is_version_1 = formats.read_magic(member) == (1, 0)
        read = formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0
        shape, _, kind = read(member)
    return stored_as(shape, kind, lambda part: whole()[part])  # so a pickle is never loaded


def _hdf5_node(h5py: Any, is_matlab: bool, node: Any) -> Node:
    """Nothing outside the file is followed."""

    def later(holder: Any, key: Any) -> Callable[[], Node]:
        return lambda: _hdf5_node(h5py, is_matlab, holder[key])

    if isinstance(node, h5py.Group):
        links = (n for n in sorted(node) if isinstance(node.get(n, getlink=True), h5py.HardLink))
        return {name: later(node, name) for name in links if not name.startswith("#")}
    if not isinstance(node, h5py.Dataset) or not node.shape or node.external or node.is_virtual:
        return None
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        _check_size((100, *node.shape))
        return [later(node.file, cell) for cell in node[()].flat if cell]
    if node.is_scale or node.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return None
    if is_matlab:  # it writes its axes in reverse
        return stored_as(node.shape[::-1], node.dtype, lambda part: node[part[::-1]].T)
    stored = stored_as(node.shape, node.dtype, partial(_filled, node, node.attrs.get("_FillValue")))
    return stored and replace(stored, axis_names=_hdf5_axis_names(node))


def _filled(source: Any, fill_value: Any, part: Part) -> NDArray[Any]:
    """netCDF marks what was never written."""
    values = np.asarray(source[part])
    if values.dtype.kind == "f":
        values = np.where(np.isclose(values, 9.969209968386869e36), np.nan, values)
    is_marked = fill_value is not None and values.dtype.kind in "fiu"
    return np.where(values == fill_value, np.nan, values) if is_marked else values


def _hdf5_axis_names(dataset: Any) -> tuple[str, ...]:
    for value in (dataset.attrs[key] for key in _AXIS_ATTRIBUTES if key in dataset.attrs):
        words = [w.decode() if isinstance(w, bytes) else str(w) for w in np.ravel(value)]
        if len(words) == 1:
            words = re.findall(r"\w+", re.sub(r" [x×] ", " ", words[0]))
        if len(words) == dataset.ndim:
            return tuple(words)
    return tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    )


def _loaded_by_scipy(path: Path, start: bytes) -> Node:
    import scipy.io

    if path.stat().st_size > _MOST_WHOLE_BYTES:
        raise LimitError(f"it has over {_MOST_WHOLE_BYTES >> 30} GiB; save it as .npy or HDF5")
    if start.startswith(_NETCDF):
        if start[3] == 5:
            raise LimitError("netCDF's format CDF-5 is not read; `nccopy -k nc4` converts it")
        variables = scipy.io.netcdf_file(path, mmap=True).variables
        return {name: partial(_netcdf_variable, name, each) for name, each in variables.items()}

    def load(name: str, shape: tuple[int, ...]) -> Node:
        _check_size(shape)
        return _matlab_node(scipy.io.loadmat(path, variable_names=[name])[name])

    return {
        name: partial(load, name, tuple(shape))
        for name, shape, kind in scipy.io.whosmat(path)
        if kind in ("double", "single", "cell", "struct", "object") or "int" in kind
    }


def _netcdf_variable(name: str, variable: Any) -> Stored | None:
    if name in variable.dimensions:
        return None
    read = partial(_filled, variable.data, getattr(variable, "_FillValue", None))
    stored = stored_as(variable.shape, variable.data.dtype, read)
    return stored and replace(stored, axis_names=variable.dimensions)


def _matlab_node(value: Any) -> Node:
    if isinstance(value, np.void) and value.dtype.names:
        return {name: partial(_matlab_node, value[name]) for name in value.dtype.names}
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.hasobject:
        return [partial(_matlab_node, cell) for cell in np.asarray(value).ravel("F")]
    return in_memory(value)
