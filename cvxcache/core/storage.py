"""Strict JSON and atomic writes, shared by everything that saves a file."""

import json
import math
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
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


def check_writable(path: PathLike, *, in_place: bool = False) -> Path:
    """Refuse an output path that cannot be written, before any work is spent on it.

    Unless it is written `in_place`, replacing a file needs room for a new one beside it.
    """
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target}: is a folder; give the name of a file")
        if not target.parent.is_dir():
            raise InputError(
                f"{target}: the folder {target.parent} does not exist; create it first"
            )
        try:
            regular, exists = stat.S_ISREG(target.stat().st_mode), True
        except FileNotFoundError:
            regular, exists = True, False
        if exists and not os.access(target, os.W_OK):
            raise PermissionError
        if regular and not (exists and in_place):
            # Permissions do not tell of a full disk, a quota or a Windows share. A trial does.
            scratch = _beside(target)
            try:
                scratch.write_bytes(b"\n")
            finally:
                with suppress(OSError):
                    scratch.unlink()
    except PermissionError:
        raise InputError(f"{target}: no permission to write; choose another place") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{target}: cannot write ({reason}); choose another place") from None
    return target


def _beside(path: Path) -> Path:
    """Return a new name in the folder where `path` really is."""
    return path.resolve().with_name(f".{uuid.uuid4().hex}{path.suffix}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write, which then replaces `path` whole or not at all."""
    given = check_writable(path)
    try:
        if given.exists() and not given.is_file():  # a device or a pipe cannot be replaced
            yield given
            return
        target, scratch = given.resolve(), _beside(given)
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
