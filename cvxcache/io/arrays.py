"""Numeric arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.storage import PathLike
from cvxcache.io.matlab import read_matlab
from cvxcache.io.text import open_bytes

Loaders = dict[str, Callable[[], Array]]


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Return every numeric array of an .npz or .mat file, or that of an .npy file as "array"."""
    with _opened(path) as loaders:
        return {name: load() for name, load in loaders.items()}


def read_array(path: PathLike, key: str | None = None, ndim: int | None = None) -> Array:
    """Return the array called `key`, or the only one, less leading axes of 1 beyond `ndim`."""
    with _opened(path, key) as loaders:
        if key is None and len(loaders) > 1:
            raise InputError(f"holds the arrays {', '.join(loaders)}; choose one with `key`")
        if key is not None and key not in loaders:
            raise unknown("numeric array", key, loaders)
        array = loaders[next(iter(loaders)) if key is None else key]()
    while ndim is not None and array.ndim > ndim and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))  # a list of cells has two axes in MATLAB
    return array


@contextmanager
def _opened(path: PathLike, key: str | None = None) -> Iterator[Loaders]:
    """Yield what loads each numeric array, by the file's content and not its name."""
    with open_bytes(path) as stream, warnings.catch_warnings(action="ignore"):
        start = stream.peek(128)[:128]
        try:
            if start.startswith(np.lib.format.MAGIC_PREFIX):
                loaders: Loaders = {"array": partial(_npy, stream)} if _numeric(stream) else {}
            elif start.startswith(b"PK"):
                loaders = _npz(zipfile.ZipFile(stream))
            elif start[126:] in (b"IM", b"MI"):
                arrays = read_matlab(stream, key, hdf5=start[124:] in (b"\0\2IM", b"\2\0MI"))
                loaders = {name: partial(np.asarray, array) for name, array in arrays.items()}
            elif start.startswith(b"\x89HDF"):
                raise InputError(
                    "is HDF5 but not a MATLAB file, so the order of its axes is not known; "
                    "save it again with numpy.save, or with save(name, '-v7') in Octave"
                )
            else:
                raise InputError(
                    "is not an .npy, .npz or .mat file; write it with numpy.save, "
                    "or with save(name, '-v7') in MATLAB or Octave"
                )
            if not loaders:
                raise InputError(
                    "holds no numeric array; pickled objects, text, tables and structs are never "
                    "read, so save each array of numbers under its own name"
                )
            yield loaders
        except InputError:
            raise
        except Exception as error:  # these parsers raise a dozen types on damaged files
            raise InputError(f"is damaged or cut short ({error}); copy it again") from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    npy = np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    stream.seek(0)
    return shape, dtype


def _numeric(stream: IO[bytes]) -> bool:
    return _header(stream)[1].kind in "biufc"


def _npy(stream: IO[bytes]) -> Array:
    shape, dtype = _header(stream)
    size = math.prod(map(float, shape)) * dtype.itemsize
    require_memory(size, f"an array of shape {shape}", "save fewer samples")
    return np.lib.format.read_array(stream, allow_pickle=False)


def _npz(archive: zipfile.ZipFile) -> Loaders:
    members = {name[:-4]: archive.open(name) for name in archive.namelist() if name[-4:] == ".npy"}
    return {name: partial(_npy, member) for name, member in members.items() if _numeric(member)}
