"""A time limit on Python code that never looks at a clock, such as a dependency's."""

import ctypes
import math
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class Expired(BaseException):
    """An alarm went off. Like Ctrl-C, it passes through `except Exception`."""


@contextmanager
def alarm(seconds: float, *, least_work: float = 0.0) -> Iterator[None]:
    """Raise `Expired` in the block once `seconds` have passed, in any thread and on any system.

    A call into compiled code is finished first, and so is an import. The block always gets
    `least_work` seconds of the processor, however busy the machine is.
    """
    if not math.isfinite(seconds):
        yield
        return
    target, over, lock = threading.get_ident(), threading.Event(), threading.Lock()
    enough = time.process_time() + least_work

    def watch() -> None:
        over.wait(min(seconds, threading.TIMEOUT_MAX))
        while not over.is_set() and (time.process_time() < enough or _importing(target)):
            over.wait(0.05)
        with lock:
            if not over.is_set():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(target), ctypes.py_object(Expired)
                )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            over.set()


def _importing(thread: int) -> bool:
    frame = sys._current_frames().get(thread)
    stack = traceback.walk_stack(frame) if frame else ()
    return any(entry.f_code.co_name == "_find_and_load" for entry, _ in stack)
