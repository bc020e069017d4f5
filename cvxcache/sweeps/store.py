"""The saved points of a sweep: a header, then one JSON line a point, only ever appended."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike, check_writable

FORMAT = "cvxcache-sweep"
FORMAT_VERSION = 1

FAILURES = ("failed", "solver_failed")
"""The statuses of the points that a rerun tries again."""

Record = dict[str, Any]
"""What became of one point: its `columns`, its `metrics`, and the objective's `quantity`."""


class Store:
    """Records by fingerprint. Without a path they last only as long as the sweep."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = None if path is None else check_writable(path, in_place=True)
        self._records: dict[str, Record] = {}
        if self._path is not None and self._path.is_file() and self._path.stat().st_size:
            with _opened(self._path, "rb") as file:
                _check_header(self._path, file.readline(1000))
                for line in file:
                    with suppress(ValueError, KeyError, TypeError):  # cut short by a kill
                        self._keep(json.loads(line))

    def get(self, fingerprint: str) -> Record | None:
        """Return the point's record if an earlier run solved it. A failure is tried again."""
        return self._records.get(fingerprint)

    def save(self, fingerprint: str, point: dict[str, Any], record: Record) -> None:
        """Append a record in one write. `point` says where it was, for people who read the file."""
        if self._path is None:
            return
        line = json.dumps({"fingerprint": fingerprint, "point": point} | record) + "\n"
        with _opened(self._path, "a+b") as file:
            if size := file.tell():
                file.seek(size - 1)
                lead = "" if file.read(1) == b"\n" else "\n"
            else:
                lead = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION}) + "\n"
            file.write((lead + line).encode())

    def _keep(self, saved: dict[str, Any]) -> None:
        if saved["columns"]["status"] not in FAILURES:
            record = {name: dict(saved[name]) for name in ("columns", "metrics")}
            self._records[saved["fingerprint"]] = record | {"quantity": saved["quantity"]}


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[BinaryIO]:
    try:
        with path.open(mode) as file:
            yield file  # type: ignore[misc]
    except OSError as error:
        raise InputError(f"{path}: cannot keep points here ({error.strerror or error})") from None


def _check_header(path: Path, line: bytes) -> None:
    try:
        header = json.loads(line)
        known, version = header["format"] == FORMAT, header["format_version"]
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{path}: is not a saved sweep, and was left alone; name another store")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this cvxcache reads {FORMAT_VERSION}; "
            "upgrade cvxcache, or name another store"
        )
