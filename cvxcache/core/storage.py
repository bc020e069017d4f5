"""Strict JSON and atomic writes, shared by everything that saves a file."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError

PathLike = str | os.PathLike[str]


def require_path(path: object) -> None:
    """Refuse what is not the name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")


def refuse_newer(version: object, newest: int) -> None:
    """Refuse a file whose `format_version` is later than this release reads."""
    if isinstance(version, int) and newest < version < 2**63:
        raise InputError(
            f"has format_version {version}, and this cvxcache reads up to {newest}; "
            "upgrade cvxcache"
        )


def plain(value: Any) -> Any:
    """Return `value` in JSON's types: complex as `real` and `imag`, non-finite numbers as None."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "c":
            return {"real": plain(np.real(value)), "imag": plain(np.imag(value))}
        if value.dtype.kind in "biuf" and np.isfinite(value).all():
            return value.tolist()
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(value: Any) -> str:
    """Return `value` as strict JSON."""
    return json.dumps(plain(value), allow_nan=False)


def check_writable(path: PathLike) -> Path:
    """Refuse an output path that cannot be written, before any work is spent on it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist; create it first")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{target}: no permission to write; choose another place")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write, which then replaces `path` whole or not at all."""
    given = check_writable(path)
    try:
        if given.exists() and not given.is_file():  # a device or a pipe cannot be replaced
            yield given
            return
        target = given.resolve()
        scratch = target.with_name(f".{uuid.uuid4().hex}{given.suffix}")
        try:
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{given}: cannot write ({error.strerror or error})") from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
