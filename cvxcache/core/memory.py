"""A quick refusal of work that would not fit in memory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from cvxcache.core.errors import InputError


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what`, estimated to need `size` bytes, if this process may not have as much."""
    limit = memory_limit()
    if size > limit:
        raise InputError(
            f"{what} would need about {size / 1e9:.3g} GB, and this machine has "
            f"{limit / 1e9:.3g} GB; {remedy}"
        )


def memory_limit() -> float:
    """Return the bytes of physical memory, or what a container or `ulimit` allows if less."""
    return min(_machine(), _ulimit())


@cache
def _machine(root: Path = Path("/")) -> float:
    import psutil

    limits = [math.inf]
    with suppress(OSError):
        limits.append(psutil.virtual_memory().total)
    for file in _cgroup_files(root):
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return min(limits)


def _cgroup_files(root: Path) -> Iterator[Path]:
    """Yield the limit of this process's control group and of each above it, in v1 and v2."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            yield root / "sys/fs/cgroup" / controller / folder / name


def _ulimit() -> float:
    """Return what `ulimit -v` and `ulimit -d` leave. Libraries map much that they never use."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    import psutil

    limits = [math.inf]
    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = psutil.Process().memory_info()
            limits.append(min(allowed, allowed - getattr(used, counted, 0) + used.rss))
    return max(0, min(limits))
