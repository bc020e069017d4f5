"""Where jobs run: in this process, in local worker processes, or on a Dask cluster."""

import ctypes
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from time import monotonic
from typing import Any

from cvxcache.core import fields
from cvxcache.core.errors import CvxcacheError, InputError
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.work import Job, failure, work

ATTEMPTS = 2
"""How many local workers may die on a point before it counts as failed."""
CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 120.0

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


class DaskPool(Pool):
    """A cluster that someone else started. Dask itself moves a dead worker's points elsewhere."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler: needs Dask; pip install 'cvxcache[dask]'") from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot connect to {address} ({error}); "
                "give the address that `dask scheduler` prints, as tcp://HOST:PORT"
            ) from None
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        self._workers, self._polled, self._staffed = 0, -float("inf"), monotonic()

    @property
    def full(self) -> bool:
        return len(self.running) >= 2 * max(1, self._workers)  # one running and one on its way

    def finished(self, timeout: float) -> Iterator[tuple[str, Record]]:
        yield from super().finished(timeout)
        if self.running and monotonic() - self._polled > 1:
            self._poll()

    def close(self) -> None:
        self._client.close()

    def _start(self, job: Job) -> Future[Record]:
        self._require_scheduler()
        with warnings.catch_warnings():
            # Scattering a large model instead would lose it with the worker that held it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(work, job)

    def _outcome(self, future: Future[Record], fingerprint: str, job: Job) -> Record | None:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            raise self._lost("the connection to the scheduler was lost")
        return super()._outcome(future, fingerprint, job)

    def _poll(self) -> None:
        self._require_scheduler()
        try:
            self._workers = len(self._client.nthreads(callback_timeout=WORKERLESS_SECONDS))
        except OSError:
            raise self._lost("the scheduler does not answer") from None
        self._polled = monotonic()
        if self._workers:
            self._staffed = self._polled
        elif self._polled - self._staffed > WORKERLESS_SECONDS:
            raise self._lost(f"the scheduler has had no worker for {WORKERLESS_SECONDS:g} s")

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost("the connection to the scheduler was lost")

    def _lost(self, cause: str) -> CvxcacheError:
        return CvxcacheError(f"{self._address}: {cause}; mend the cluster and run the sweep again")


def open_pool(workers: int | None, scheduler: str | None) -> Pool:
    """Return the pool that a sweep's arguments ask for."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: a scheduler has its own; give one or the other")
        return DaskPool(scheduler)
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
