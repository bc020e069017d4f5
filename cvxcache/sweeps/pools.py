"""Where jobs run: in this process, or in local worker processes."""

import ctypes
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from cvxcache.core import fields
from cvxcache.core.errors import CvxcacheError
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.work import Job, failure, work

ATTEMPTS = 2
"""How many local workers may die on a point before it counts as failed."""

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"),
    "1",
)  # fmt: skip
_PR_SET_PDEATHSIG = 1


class Pool:
    """Runs each job in this process as it is submitted. Subclasses run them elsewhere."""

    def __init__(self) -> None:
        self.running: dict[Future[Record], tuple[str, Job]] = {}

    @property
    def full(self) -> bool:
        """Whether the next job should wait."""
        return bool(self.running)

    def submit(self, fingerprint: str, job: Job) -> None:
        """Start a job."""
        self.running[self._start(job)] = fingerprint, job

    def finished(self, timeout: float) -> Iterator[tuple[str, Record]]:
        """Yield the jobs that have ended, waiting at most `timeout` seconds for the first."""
        for future in wait(self.running, timeout, FIRST_COMPLETED).done:
            fingerprint, job = self.running.pop(future)
            if (record := self._outcome(future, fingerprint, job)) is not None:
                yield fingerprint, record

    def close(self) -> None:
        """Abandon whatever is still running."""

    def _start(self, job: Job) -> Future[Record]:
        future: Future[Record] = Future()
        future.set_result(work(job))
        return future

    def _outcome(self, future: Future[Record], fingerprint: str, job: Job) -> Record | None:
        error = future.exception()
        return future.result() if error is None else failure(error)


class LocalPool(Pool):
    """One executor a worker, started when first needed, so that a death costs only one point."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self._workers = workers
        self._idle: list[Any] = []
        self._busy: dict[Future[Record], Any] = {}
        self._deaths: dict[str, int] = {}
        self._lifeline, self._held = Pipe(duplex=False)
        # loky renews a worker that large points have grown. That loses nothing, and is no leak.
        warnings.filterwarnings("ignore", "A worker .* while some jobs were given", module="loky")

    @property
    def full(self) -> bool:
        return len(self.running) >= self._workers

    def close(self) -> None:
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        for executor in self._idle:
            executor.shutdown(kill_workers=True)
        self._held.close()
        self._lifeline.close()

    def _start(self, job: Job) -> Future[Record]:
        from loky import ProcessPoolExecutor  # its workers do not run the caller's script again

        if self._idle:
            executor = self._idle.pop()
        else:
            executor = ProcessPoolExecutor(
                1, initializer=_follow_parent, initargs=(self._lifeline,), env=_ONE_THREAD
            )
        try:
            future: Future[Record] = executor.submit(work, job)
        except BrokenExecutor as error:  # it died while idle
            future = Future()
            future.set_exception(error)
        self._busy[future] = executor
        return future

    def _outcome(self, future: Future[Record], fingerprint: str, job: Job) -> Record | None:
        executor = self._busy.pop(future)
        if not isinstance(future.exception(), BrokenExecutor):
            self._idle.append(executor)
            return super()._outcome(future, fingerprint, job)
        executor.shutdown(kill_workers=True)
        self._deaths[fingerprint] = self._deaths.get(fingerprint, 0) + 1
        if self._deaths[fingerprint] < ATTEMPTS:
            self.submit(fingerprint, job)
            return None
        reason = f"its worker died {ATTEMPTS} times; if memory ran out, use fewer workers"
        return failure(CvxcacheError(reason))


def local_pool(workers: int | None) -> Pool:
    """Return a pool of this many processes: by default one a core, and with 0 only this one."""
    if workers is None:
        from loky import cpu_count

        return LocalPool(cpu_count())
    count = fields.integer("workers", workers)
    return LocalPool(count) if count else Pool()


def _follow_parent(lifeline: Any) -> None:
    """Make a new worker leave Ctrl-C to the sweep, and end with it however it ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # acts even while a solver holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=watch, daemon=True).start()
