"""What a solver is examined on: a source of instances, and a judge of answers."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cvxcache.checking.report import Trial
from cvxcache.core import fields
from cvxcache.core.comparison import Instance, Reference
from cvxcache.core.storage import plain

Solver = Callable[..., Any]

SIZE = 30


class Subject(ABC):
    """A subproblem or a whole problem."""

    name: str
    against: str
    """What gives the reference answers."""
    tolerance: float
    instances: int
    """How many instances to draw, unless told."""
    size = SIZE
    """The largest instance's size, unless told."""
    repeats = 1000
    """The most instances to draw of each smaller size, when shrinking a failure."""
    rounds = True
    """Whether an instance's numbers may be rounded, when shrinking a failure."""
    patience: int
    """How many simpler instances to try, when shrinking a failure."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Instance:
        """Return a random and often degenerate instance."""

    @abstractmethod
    def reference(self, instance: Instance) -> tuple[Reference, float]:
        """Return the reference answer and its objective."""

    @abstractmethod
    def judge(self, instance: Instance, answer: Any) -> Trial:
        """Judge an answer, which may be the path of a file."""

    @abstractmethod
    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        """Return the call of a solver on its own copy of the instance, and a view of that copy."""

    def smaller(self, instance: Instance) -> Iterable[Instance]:
        """Return simpler instances."""
        return ()

    def admits(self, instance: Instance, solver: Solver) -> bool:
        """Tell whether an instance that was simplified, and not drawn, is still a fair one."""
        return True

    def drawn(
        self, instances: int | None, size: int | None, seed: int
    ) -> list[tuple[int, Instance]]:
        """Return seeded instances with their sizes, which grow geometrically from 1."""
        count = fields.integer(
            "instances", self.instances if instances is None else instances, least=1
        )
        largest = fields.integer("size", self.size if size is None else size, least=1)
        sizes = np.geomspace(largest, 1, count)[::-1].round()
        streams = np.random.default_rng(fields.integer("seed", seed)).spawn(count)
        return [(int(n), self.draw(rng, int(n))) for n, rng in zip(sizes, streams, strict=True)]

    def run(self, solver: Solver, instance: Instance) -> Trial:
        """Call a solver, and judge what it did."""
        call, view = self.prepare(solver, instance)
        before = plain(view())
        try:
            answer = call()
        except (Exception, SystemExit) as error:
            return failed(instance, "raised", _raised(error))
        if changed := [name for name, value in plain(view()).items() if value != before[name]]:
            message = f"the solver changed its input {', '.join(changed)}; work on a copy"
            return failed(instance, "mutated", message)
        return self.judge(instance, answer)


def failed(instance: Instance, reason: str, message: str) -> Trial:
    """Return the trial of a solver that gave no usable answer."""
    return Trial(verdict="failed", instance=instance, reason=reason, message=message)


def _raised(error: BaseException) -> str:
    text = f"the solver raised {type(error).__name__}: {error}"
    package = Path(__file__).parents[2]
    frames = traceback.extract_tb(error.__traceback__)[1:]
    # The first frame outside this package is the solver's, and so is the rest of its file.
    outside = [frame for frame in frames if package not in Path(frame.filename).parents] or frames
    for frame in reversed(outside):
        if frame.filename == outside[0].filename:
            return f"{text}\n  at {Path(frame.filename).name}, line {frame.lineno}: {frame.line}"
    return f"{text}\n  it is called with the instance below, by keyword, or with the whole model"
