"""The arrays of numbers in MATLAB files: versions 5 to 7 through SciPy, and 7.3 through h5py."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.io.extras import require_library
from cvxcache.io.isolated import copied, read_isolated

Variables = Iterator[tuple[str, Callable[[], Array]]]

DEEPEST_CELL = 8
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_NO_NUMBERS = "holds something other than numbers"


class _Unusable(Exception):
    """A sound variable that is no array of numbers."""


def read_matlab(stream: IO[bytes], key: str | None, *, hdf5: bool) -> dict[str, Array | None]:
    """Return each array by name, or None for each but `key`. Cell arrays are stacked."""
    if hdf5:
        require_library("h5py", "a MATLAB 7.3 file")
    with copied(stream) as path:
        remedy = "save the arrays again with save(name, '-v7')"
        return read_isolated(_arrays, path, key, hdf5, remedy=remedy)


def _arrays(path: Path, key: str | None, hdf5: bool) -> dict[str, Array | None]:
    arrays: dict[str, Array | None] = {}
    reasons = {}
    for name, load in (_version_73 if hdf5 else _version_5)(path):
        try:
            arrays[name] = load() if key in (None, name) else None
        except _Unusable as reason:
            reasons[name] = reason
    if reasons and (key is not None or not arrays):
        name = next(iter(reasons))
        raise InputError(f"the cell array {name} {reasons[name]}; save one array of numbers")
    return arrays


def _stacked(shape: Sequence[int], cells: list[Array]) -> Array:
    """Return cells as one array, with the cell array's axes first."""
    if not cells:
        raise _Unusable("is empty")
    if other := next((cell.shape for cell in cells if cell.shape != cells[0].shape), None):
        raise _Unusable(f"has cells of the shapes {cells[0].shape} and {other}")
    return np.stack(cells).reshape(*shape, *cells[0].shape)


def _require_room(shape: Sequence[int]) -> None:
    size = 32 * math.prod(map(float, shape))
    if size > 1e6:  # asking is slow, and there may be many cells
        require_memory(size, f"an array of shape {tuple(shape)}", "save fewer samples")


def _version_5(path: Path) -> Variables:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    def load(name: str, part: IO[bytes], shape: Sequence[int]) -> Array:
        _require_room(shape)
        return _dense(loadmat(part)[name])

    with path.open("rb") as stream:
        parts = varmats_from_mat(stream)
    for name, part in parts:
        if name not in ("", "None"):  # SciPy's names for a table or string object, and its data
            ((_, shape, kind),) = whosmat(part)
            if kind.startswith((*_NUMERIC, "cell")):
                yield name, partial(load, name, part, shape)


def _dense(value: Any, depth: int = 0) -> Array:
    if hasattr(value, "tocoo"):
        _require_room(value.shape)
        value = value.tocoo().toarray()
    if isinstance(value, np.ndarray):
        if value.dtype == object and depth < DEEPEST_CELL:
            return _stacked(value.shape, [_dense(cell, depth + 1) for cell in value.flat])
        if value.dtype.kind in "biufc":
            return value
    raise _Unusable(_NO_NUMBERS)


def _version_73(path: Path) -> Variables:
    import h5py

    with h5py.File(path, "r") as file:
        for name in file:
            # Any other link leads out of the file.
            is_here = isinstance(file.get(name, getlink=True), h5py.HardLink)
            if is_here and _class(file[name]).startswith((*_NUMERIC, "cell")):
                yield name, partial(_stored, file[name])


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _stored(node: Any, depth: int = 0) -> Array:
    """Return an HDF5 node as the array that MATLAB shows, whose axes it holds in reverse."""
    kind = _class(node)
    if not kind.startswith((*_NUMERIC, "cell")) or depth > DEEPEST_CELL:
        raise _Unusable(_NO_NUMBERS)
    if "MATLAB_sparse" in node.attrs:
        starts = _values(node["jc"]).astype(np.intp)
        _require_room(shape := (int(node.attrs["MATLAB_sparse"]), len(starts) - 1))
        if "data" not in node:
            return np.zeros(shape)
        entries = _values(node["data"])
        dense = np.zeros(shape, entries.dtype)
        dense[_values(node["ir"]), np.repeat(np.arange(shape[1]), np.diff(starts))] = entries
        return dense
    if "MATLAB_empty" in node.attrs:
        return _stacked((), []) if kind == "cell" else np.zeros((0, 0))
    values = _values(node).T
    if kind == "cell":
        file = node.file
        return _stacked(values.shape, [_stored(file[cell], depth + 1) for cell in values.flat])
    return _dense(values)


def _values(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise InputError("keeps its numbers in other files, which are not read; save it again")
    _require_room(dataset.shape)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
