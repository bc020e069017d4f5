"""Readers that can crash or hang on a damaged file, run in a helper process."""

import multiprocessing
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.util import Finalize
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeVar

from cvxcache.core.errors import InputError
from cvxcache.core.memory import memory_limit
from cvxcache.io.packing import GREATEST_RATIO

T = TypeVar("T")

SECONDS, SECONDS_A_MEGABYTE = 10.0, 10.0
"""Of CPU time. The wait for it may be `_PATIENCE` times as long, on a busy machine."""
_PATIENCE = 12
_LEAST_MEMORY = 4e9
_IDLE_SECONDS = 30
_HELPERS: dict[int, Any] = {}
"""By the id of the process that owns it, so that a fork starts its own."""
_LOCK = threading.Lock()


@contextmanager
def copied(stream: IO[bytes]) -> Iterator[Path]:
    """Yield a copy of a stream, which may be a pipe, in a scratch folder of its own."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "copy"
        with path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield path


def read_isolated(read: Callable[..., T], path: Path, *arguments: Any, remedy: str) -> T:
    """Return `read(path, *arguments)`, within time and memory that grow with the file's size.

    One helper serves file after file, until it crashes or overruns.
    """
    from loky import BrokenProcessPool

    size = path.stat().st_size
    seconds = SECONDS + SECONDS_A_MEGABYTE * size / 1e6
    memory = min(memory_limit(), _LEAST_MEMORY + GREATEST_RATIO * size)
    with _LOCK:
        try:
            value, fault = _submit(_guarded, seconds, memory, read, path, *arguments).result(
                _PATIENCE * seconds
            )
        except BaseException as error:
            _stop(kill=True)
            if not isinstance(error, BrokenProcessPool | TimeoutError):
                raise
            fault = f"its reader crashed, or ran for over {seconds:.0f} s"
    if isinstance(fault, InputError):
        raise fault
    if fault is not None:
        raise InputError(f"is damaged or too large ({fault}); {remedy}")
    return value


def _submit(*call: Any) -> Any:
    from loky import ProcessPoolExecutor  # its workers do not run the caller's script again

    if os.getpid() not in _HELPERS:
        _HELPERS[os.getpid()] = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_silence, env={"OPENBLAS_NUM_THREADS": "1"}
        )
        Finalize(None, _stop, exitpriority=100)  # unlike atexit, this also runs in a pool's worker
    # A pool's worker may start no child, lest it be orphaned. This one ends itself when idle.
    process = multiprocessing.current_process()
    daemon, process.daemon = process.daemon, False
    try:
        return _HELPERS[os.getpid()].submit(*call)
    finally:
        process.daemon = daemon


def _stop(*, kill: bool = False) -> None:
    if (helper := _HELPERS.pop(os.getpid(), None)) is not None:
        helper.shutdown(kill_workers=kill)


def _silence() -> None:
    """Keep a crash's dump off the terminal, and hold none of the caller's pipes open."""
    warnings.simplefilter("ignore")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)


def _guarded(
    seconds: float, memory: float, read: Callable[..., Any], *arguments: Any
) -> tuple[Any, Any]:
    """Return what was read and None, or None and what went wrong."""
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        signal.setitimer(signal.ITIMER_PROF, seconds)  # which ends the process
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (int(memory), ceiling))
    try:
        return read(*arguments), None
    except InputError as error:
        return None, error
    except BaseException as error:  # a dozen types, and a panic in Rust is no Exception
        return None, ascii(error)[:200]
    finally:
        with suppress(AttributeError):
            signal.setitimer(signal.ITIMER_PROF, 0)
