"""`--time-limit`, counted from the start of the command."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter, thread_time

from cvxcache.core.alarm import Expired, alarm
from cvxcache.core.errors import CvxcacheError
from cvxcache.core.fields import number

LAUNCHED = perf_counter() - thread_time()
"""When Python started, if all that it has done so far is to import the command line."""

BEGAN: ContextVar[float] = ContextVar("began")
"""When the command began, by `perf_counter`."""

LEAST_LOADING = 1.5
"""The seconds of processor time that loading may take, however short the limit is."""


class Clock:
    """What is left of a time limit, or of none."""

    def __init__(self, limit: float | None, *, from_now: bool = False) -> None:
        self.limit = None if limit is None else number("time_limit", limit, least=0)
        began = perf_counter() if from_now else BEGAN.get(perf_counter())
        self._end = began + (math.inf if self.limit is None else self.limit)

    @property
    def left(self) -> float:
        """The seconds that remain, infinite without a limit."""
        return max(0.0, self._end - perf_counter())

    def reserve(self, seconds: float) -> None:
        """Keep back up to half of what is left, for work that comes last and cannot be cut."""
        self._end -= min(seconds, self.left / 2)

    @contextmanager
    def loading(self, source: str) -> Iterator[None]:
        """Give up on a load that outlasts the limit. A limit of 0 asks for the start, and waits."""
        allowed = math.inf
        if self.limit:
            allowed = self.left + 0.5 * max(1, 0.1 * self.limit)
        try:
            with alarm(allowed, least_work=LEAST_LOADING):
                yield
        except Expired:
            raise CvxcacheError(
                f"{source}: the time limit of {self.limit:g} s passed while it was loading, so "
                "there is no point to return; raise --time-limit"
            ) from None
