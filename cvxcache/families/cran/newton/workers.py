"""Work on batches of cases: over the cores, and with an eye on the clock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from cvxcache.families.cran.backhaul import Backhaul
from cvxcache.families.cran.newton.batch import BATCH_CASES

Each = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
"""Maps a function over batches."""


@contextmanager
def workers(problem: Backhaul, tick: Callable[[], None] = lambda: None) -> Iterator[Each]:
    """Yield a map that calls `tick` before each batch, on the cores that OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    count = min(cores or 1, int(allowed)) if allowed.isdecimal() else cores or 1
    small = problem.cases.weight.size <= BATCH_CASES or problem.links.size < 20_000
    with ExitStack() as stack:
        mapped: Callable[..., Iterator[Any]] = map
        if count > 1 and not small:  # small work only fights for the interpreter
            stack.enter_context(threadpool_limits(1))
            mapped = stack.enter_context(ThreadPoolExecutor(count)).map

        def each(work: Callable[[Any], Any], batches: Iterable[Any]) -> list[Any]:
            def timed(batch: Any) -> Any:
                tick()
                return work(batch)

            return list(mapped(timed, batches))

        yield each
