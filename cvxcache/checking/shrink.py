"""From a failing instance to a small one, with round numbers, that fails in the same way."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from cvxcache.checking.report import Trial
from cvxcache.checking.subjects.base import Solver, Subject
from cvxcache.core.comparison import Instance


def shrink(subject: Subject, solver: Solver, failure: Trial, size: int) -> Trial:
    """Draw smaller instances, then drop parts of the smallest that fails, then round it."""
    left = subject.patience

    def attempt(instance: Instance) -> Trial | None:
        nonlocal left
        if left <= 0:
            return None
        left -= 1
        with suppress(Exception):  # a simplified instance may be one that the model refuses
            trial = subject.run(solver, instance)
            same = (trial.verdict, trial.reason) == (failure.verdict, failure.reason)
            if same and subject.admits(instance, solver):
                return trial
        return None

    rng = np.random.default_rng(0)
    sizes = np.linspace(1, size - 1, min(left // 6, subject.repeats * (size - 1))).round()
    drawn = (subject.draw(rng, int(n)) for n in sizes)
    failure = next(filter(None, map(attempt, drawn)), failure)
    while found := next(filter(None, map(attempt, subject.smaller(failure.instance))), None):
        failure = found
    left = subject.patience
    for name in failure.instance if subject.rounds else ():
        rounded = ({**failure.instance, name: x} for x in _roundings(failure.instance[name]))
        failure = next(filter(None, map(attempt, rounded)), failure)
    return failure


def _roundings(value: Any) -> Iterator[Any]:
    """Yield real numbers at 1, 2 and 3 digits. Probabilities keep their range and their sums."""
    if not isinstance(value, float | np.ndarray) or np.asarray(value).dtype.kind != "f":
        return
    exact = np.atleast_1d(value)
    sums = exact.sum(axis=-1, keepdims=True)
    shares = ((exact >= 0) & (exact <= 1)).all() and np.allclose(sums, sums.round(), 1e-9, 0)
    for digits in (1, 2, 3):
        rounded = np.reshape([float(f"{x:.{digits}g}") for x in exact.flat], exact.shape)
        if np.array_equal(rounded, exact, equal_nan=True):
            return
        if shares:
            roomiest = np.minimum(rounded, 1 - rounded).argmax(axis=-1, keepdims=True)
            lost = sums.round() - rounded.sum(axis=-1, keepdims=True)
            rounded += lost * (np.arange(exact.shape[-1]) == roomiest)
            if rounded.min() < 0 or rounded.max() > 1:
                continue
        yield rounded.item() if isinstance(value, float) else rounded.reshape(value.shape)
