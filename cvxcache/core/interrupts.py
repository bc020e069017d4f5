"""Ctrl-C inside a solver: some take the signal for themselves, and HiGHS does not hear it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def was_interrupted(solver: str, raw: Any) -> bool:
    """Tell from its raw answer whether a solver that takes Ctrl-C for itself was stopped by it."""
    if solver == "SCS":
        return bool(raw["info"]["status_val"] == -5)
    if solver == "OSQP":
        return bool(raw.info.status == "interrupted")
    return solver == "SCIP" and raw["scip_status"] == "userinterrupt"


@contextmanager
def highs_listening() -> Iterator[None]:
    """Have Ctrl-C stop the branch and bound of a HiGHS solver that CVXPY makes in the block."""
    import highspy

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    usual, pressed = highspy.Highs, threading.Event()

    def listening() -> Any:
        solver = usual()
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(pressed.is_set()))
        return solver

    try:
        signal.signal(signal.SIGINT, lambda *_: pressed.set())
        highspy.Highs = listening  # type: ignore[assignment, misc]  # CVXPY offers no other way in
        yield
    finally:
        highspy.Highs = usual  # type: ignore[misc]
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt
