"""One instance with its reference answer, as a NumPy or MATLAB file that any language reads."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cvxcache.core.comparison import Instance
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.result import FORMAT_VERSION
from cvxcache.core.storage import PathLike, replacing, to_json
from cvxcache.io.arrays import read_arrays
from cvxcache.io.solutions.shapes import numbers
from cvxcache.io.text import naming

FORMATS = ("npz", "mat")

_HEADER = "cvxcache_case"
"""The bytes of a JSON object: the subject, each array's type and shape, and the other data."""


def write_case(path: Path, subject: str, instance: Instance, reference: Mapping[str, Any]) -> None:
    """Write each array of the instance under its name, and the reference's as `reference_NAME`."""
    arrays = {name: x for name, value in instance.items() if (x := numbers(value)) is not None}
    layout = {
        name: {
            "type": x.dtype.name,
            "shape": x.shape,
            "array": isinstance(instance[name], np.ndarray),
        }
        for name, x in arrays.items()
    }
    other = {name: value for name, value in instance.items() if name not in arrays}
    header = {"format_version": FORMAT_VERSION, "subject": subject, "arrays": layout, "data": other}
    try:
        text = to_json(header)
    except TypeError as error:
        raise InputError(f"an instance can hold only arrays, numbers and text ({error})") from None
    arrays |= {f"reference_{name}": np.asarray(value) for name, value in reference.items()}
    packed: dict[str, Any] = {_HEADER: np.frombuffer(text.encode(), np.uint8)}
    with replacing(path) as scratch:
        if path.suffix == ".mat":
            from scipy.io import savemat

            # MATLAB rounds arithmetic that touches an integer type, so all are saved as doubles.
            packed |= {name: x * 1.0 if x.dtype != bool else x for name, x in arrays.items()}
            savemat(scratch, packed)
        else:
            packed |= arrays
            np.savez(scratch, **packed)


def read_case(path: PathLike) -> tuple[str, Instance]:
    """Return the subject and the instance that `write_case` wrote, with their types restored."""
    arrays = read_arrays(path)
    with naming(path):
        if _HEADER not in arrays:
            raise InputError("is not a case; write some with `cvxcache export`")
        try:
            header = json.loads(arrays[_HEADER].astype(np.uint8).tobytes())
            if header["format_version"] <= FORMAT_VERSION:
                layout = header["arrays"].items()
                instance = {name: _restored(arrays[name], entry) for name, entry in layout}
                return str(header["subject"]), instance | header["data"]
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"is a damaged case ({error}); export it again") from None
        raise InputError("was written by a newer cvxcache; upgrade it")


def find_cases(place: PathLike) -> list[Path]:
    """Return a case's file, or every case in a folder."""
    path = Path(place)
    if not path.is_dir():
        return [path]
    return sorted(file for form in FORMATS for file in path.glob(f"case_*.{form}"))


def holds_cases(place: PathLike) -> bool:
    """Tell whether a path is meant as cases, and not as a scenario."""
    if os.path.isdir(place):  # noqa: PTH112  (False, and no error, for an impossible name)
        return bool(find_cases(place))
    return Path(place).suffix[1:] in FORMATS


def make_folder(place: PathLike) -> Path:
    """Return a folder for cases, made if it is not there."""
    try:
        Path(place).mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{place}: cannot make this folder ({reason}); choose another") from None
    return Path(place)


def _restored(stored: Array, entry: Mapping[str, Any]) -> Any:
    value = numbers(stored.astype(entry["type"], order="C").reshape(entry["shape"]))
    if value is None:
        raise TypeError(f"{entry['type']} is not a type of number")
    return value if entry["array"] else value.tolist()
