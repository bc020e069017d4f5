"""A quick refusal of work that would not fit in memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

from cvxcache.core.errors import InputError


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what`, estimated to need `size` bytes, if the machine has less."""
    limit = memory_limit()
    if size > limit:
        raise InputError(
            f"{what} would need about {size / 1e9:.3g} GB, and this machine has "
            f"{limit / 1e9:.3g} GB; {remedy}"
        )


def memory_limit() -> float:
    """Return the bytes of physical memory, or the container's limit where that is less."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
