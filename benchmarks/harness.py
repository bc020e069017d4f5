"""Timing, peak memory and the report that every benchmark prints."""

import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """A measured figure, the limits that it must meet, and the raw numbers behind it."""

    claim: str
    measured: float
    least: float = -float("inf")
    most: float = float("inf")
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.least <= self.measured <= self.most


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """Return what `work` returns, and its least wall time in seconds over `repeats` runs."""
    times = []
    for _ in range(repeats):
        began = perf_counter()
        value = work()
        times.append(perf_counter() - began)
    return value, min(times)


def isolated(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Run a module-level function in a fresh process; return its value and peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def report(targets: Iterable[Target]) -> int:
    """Print a line for each target as it is measured, and return 1 if any was missed."""
    missed = False
    for target in targets:
        limits = [f">= {target.least:g}", f"<= {target.most:g}"]
        wanted = " and ".join(limit for limit in limits if "inf" not in limit)
        verdict = "" if not wanted else "met" if target.met else "MISSED"
        notes = "; ".join(filter(None, [wanted and f"target {wanted}", target.detail]))
        print(f"{verdict:<7}{target.claim}: {target.measured:.3g} ({notes})", flush=True)
        missed |= not target.met
    return int(missed)


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    value = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss also counts the parent's memory at the fork
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
