"""MATLAB files, read in a helper process because SciPy's reader can crash on a damaged one."""

import atexit
import json
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import ZipFile

from cvxcache.core.errors import InputError
from cvxcache.core.memory import memory_limit

_HELPERS: dict[int, Popen[str]] = {}
"""By the id of the process that owns it, so that a fork starts its own."""
_LOCK = threading.Lock()


@contextmanager
def as_npz(stream: IO[bytes]) -> Iterator[ZipFile]:
    """Yield the numeric arrays of a MATLAB file as an .npz archive."""
    with TemporaryDirectory() as folder:
        source, target = Path(folder) / "arrays.mat", Path(folder) / "arrays.npz"
        with source.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        with _LOCK:
            reply = _ask(json.dumps([str(source), str(target), memory_limit()]))
        if reply != "done":
            raise InputError(
                f"is damaged or too large ({reply or 'its reader crashed'}); "
                "save the arrays again with save(name, '-v7')"
            )
        with ZipFile(target) as archive:
            yield archive


def _ask(request: str) -> str:
    """Return the helper's reply. One helper serves file after file, until anything goes wrong."""
    helper = _HELPERS.get(os.getpid())
    if helper is None or helper.poll() is not None:
        _stop()
        command = [sys.executable, "-P", str(Path(__file__).with_name("matlab_helper.py"))]
        helper = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, encoding="ascii")
        _HELPERS[os.getpid()] = helper
    assert helper.stdout is not None
    reply = ""
    try:
        print(request, file=helper.stdin, flush=True)
        reply = helper.stdout.readline().strip()
    finally:
        if reply != "done":
            _stop()
    return reply


@atexit.register
def _stop() -> None:
    if (helper := _HELPERS.pop(os.getpid(), None)) is not None:
        with suppress(BrokenPipeError), helper:
            helper.kill()
