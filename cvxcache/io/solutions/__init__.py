"""Solutions computed elsewhere, from JSON, NumPy, MATLAB and CSV files or from memory."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cvxcache.core.errors import InputError
from cvxcache.core.result import FORMAT_VERSION, Result
from cvxcache.core.storage import refuse_newer
from cvxcache.io.arrays import read_arrays
from cvxcache.io.documents import read_json
from cvxcache.io.solutions.names import Wanted, in_order
from cvxcache.io.solutions.shapes import Shape, expected, fitted, numbers, squeezed
from cvxcache.io.solutions.tables import Found, read_table
from cvxcache.io.text import Remark, ignore, naming, open_bytes

__all__ = ["SUFFIXES", "Wanted", "read_solution"]

_ARRAYS = (".npz", ".npy", ".mat")
SUFFIXES = (*_ARRAYS, ".json", ".csv", ".tsv", ".txt")
_UNNAMED = ({"array"}, {"arr_0"})
_BINARY = (b"PK", b"\x93NUMPY", b"MATLAB")


def read_solution(source: Any, wanted: Wanted, remark: Remark = ignore) -> dict[str, Any]:
    """Return the `wanted` variables, in their shapes and in the order of the problem's names.

    `source` is a file, several files or a folder of them; a result; variables by name; or the
    array of a problem's only variable.
    """
    shapes = wanted.shapes
    paths = _paths(source, shapes)
    variables: dict[str, Any] = {}
    others: dict[str, Any] = {}
    sources: Sequence[Path | None] = paths or [None]
    for path in sources:
        found, given = _read(path, wanted, remark) if path else _held(source, wanted)
        with naming(path) if path else nullcontext():
            found = _joined(found, shapes)
            held = {k: fitted(k, found[k], shapes[k]) for k in shapes if k in found}
            for name in held.keys() & variables.keys():
                raise InputError(f"holds {name} again; give each variable once")
            in_order(held, given, wanted, remark)
        variables, others = variables | held, others | found
    with naming(", ".join(map(str, paths))) if paths else nullcontext():
        _require_all(others, shapes)
    return variables


def _paths(source: Any, shapes: Mapping[str, Shape]) -> list[Path]:
    listed = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in listed):
        return []
    paths = []
    for path in map(Path, listed):
        if not os.path.isdir(path):  # noqa: PTH112  (False, and no error, for an impossible name)
            paths.append(path)
        elif inside := [f for f in path.iterdir() if f.stem in shapes and f.suffix in SUFFIXES]:
            paths += sorted(inside)
        else:
            example = " and ".join(f"{name}.csv" for name in shapes)
            raise InputError(f"{path}: is a folder without files like {example}")
    return paths


def _read(path: Path, wanted: Wanted, remark: Remark) -> Found:
    """Read a file by its ending, or else by how it starts."""
    suffix, start = path.suffix.lower(), b""
    if suffix not in (*_ARRAYS, ".json") and os.path.isfile(path):  # noqa: PTH113
        with open_bytes(path) as stream:
            start = stream.read(64)
    if suffix in _ARRAYS or start.startswith(_BINARY):
        value = read_arrays(path)
    elif suffix == ".json" or start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"{", b"["):
        value = read_json(path)
    else:
        return read_table(path, wanted, lambda text: remark(f"{path.name}: {text}"))
    with naming(path):
        return _held(value, wanted, path.stem)


def _held(value: Any, wanted: Wanted, title: str = "") -> Found:
    """Return the variables in a result, a document or an array, and the names that it gives."""
    shapes = wanted.shapes
    if isinstance(value, Result):
        return dict(value.variables), value.names
    if isinstance(value, Mapping) and set(value) in _UNNAMED and not set(value) & set(shapes):
        (value,) = value.values()
    if isinstance(value, Mapping):
        return _document(value, shapes)
    name = title if title in shapes else next(iter(shapes))
    if numbers(value) is None or (len(shapes) > 1 and title not in shapes):
        found = "None" if value is None else f"a bare {type(value).__name__}"
        raise InputError(f"expected {expected(shapes)}, by name; got {found}")
    if not hasattr(value, "columns"):
        return {name: value}, {}
    labels = zip(wanted.axes_of(name), (value.index, value.columns), strict=False)  # of pandas
    return {name: value}, {axis: list(map(str, given)) for axis, given in labels if axis}


def _document(value: Mapping[str, Any], shapes: Mapping[str, Shape]) -> Found:
    refuse_newer(value.get("format_version"), FORMAT_VERSION)
    variables = value if "variables" in shapes else value.get("variables", value)
    if not isinstance(variables, Mapping):
        raise InputError(f"variables: expected {expected(shapes)}, by name")
    given = {} if "names" in shapes else value.get("names") or {}
    if not isinstance(given, Mapping) or not all(
        isinstance(labels, list | tuple) for labels in given.values()
    ):
        raise InputError('names: expected lists by axis, like {"files": ["a", "b"]}')
    return dict(variables), given


def _joined(found: Mapping[str, Any], shapes: Mapping[str, Shape]) -> dict[str, Any]:
    """Return the variables with `x_real` and `x_imag` joined."""
    joined = {str(name): value for name, value in found.items()}
    for name in shapes.keys() - joined.keys():
        if {f"{name}_real", f"{name}_imag"} <= joined.keys():
            joined[name] = {part: joined.pop(f"{name}_{part}") for part in ("real", "imag")}
    return joined


def _require_all(found: Mapping[str, Any], shapes: Mapping[str, Shape]) -> None:
    for name, shape in shapes.items():
        if name in found or 0 in shape:
            continue
        arrays = {key: numbers(value) for key, value in found.items() if key not in shapes}
        alike = [
            k for k, x in arrays.items() if x is not None and squeezed(x.shape) == squeezed(shape)
        ]
        hint = f"; if {alike[0]} is meant, call it {name}" if len(alike) == 1 else ""
        listed = ", ".join(list(found)[:12]) or "nothing"
        raise InputError(f"{name}: missing; expected {expected(shapes)}, and found {listed}{hint}")
