"""Jobs on a Dask cluster."""

import pickle
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from pkgutil import resolve_name
from time import monotonic
from typing import Any

from cvxcache.core.errors import CvxcacheError, InputError
from cvxcache.sweeps.pools import Pool
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.work import Job, version, work

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 120.0


@dataclass(frozen=True)
class _Sealed:
    """A job that runs as it is unpickled.

    Dask opens a task on the scheduler and the worker, and a worker that lacks one of its modules
    is killed. Sealed, the task names only the standard library, and fails like any other.
    """

    job: Job

    def __reduce__(self) -> tuple[Any, ...]:
        return work, (self.job,)


class DaskPool(Pool):
    """A cluster that someone else started. Dask itself moves a dead worker's points elsewhere."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler: needs Dask: pip install distributed") from None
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
        self._fit: set[str] = set()
        try:
            self._poll()
        except BaseException:
            self.close()
            raise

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
            return self._executor.submit(pickle.loads, pickle.dumps(_Sealed(job)))

    def _outcome(self, future: Future[Record], fingerprint: str, job: Job) -> Record | None:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            raise self._lost("the connection to the scheduler was lost")
        if future.exception() is not None:
            self._poll()  # a worker that has just joined may be the cause
        return super()._outcome(future, fingerprint, job)

    def _poll(self) -> None:
        self._require_scheduler()
        try:
            workers = self._client.nthreads(callback_timeout=WORKERLESS_SECONDS)
            self._vet([worker for worker in workers if worker not in self._fit])
        except OSError:
            raise self._lost("the scheduler does not answer") from None
        self._workers, self._polled = len(workers), monotonic()
        if self._workers:
            self._staffed = self._polled
        elif self._polled - self._staffed > WORKERLESS_SECONDS:
            raise self._lost(f"the scheduler has had no worker for {WORKERLESS_SECONDS:g} s")

    def _vet(self, workers: list[str]) -> None:
        """Refuse a worker that has no cvxcache, or another version."""
        if not workers:
            return
        asked = self._client.run(
            resolve_name, "cvxcache:__version__", workers=workers, on_error="return"
        )
        for worker, found in asked.items():
            if found == version():
                self._fit.add(worker)
                continue
            if isinstance(found, str):
                has = f"has cvxcache {found}"
            elif isinstance(found, AttributeError):
                has = "has an older cvxcache"
            elif isinstance(found, ImportError):
                has = f"cannot import cvxcache ({found})"
            else:  # it has left, or is asked again at the next poll
                continue
            raise InputError(
                f"scheduler: the worker {worker} {has}, and this sweep has {version()}; run "
                "pip install '.[dask]' there, in a clone of that version, and start it again"
            )

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost("the connection to the scheduler was lost")

    def _lost(self, cause: str) -> CvxcacheError:
        return CvxcacheError(f"{self._address}: {cause}; mend the cluster and run the sweep again")
