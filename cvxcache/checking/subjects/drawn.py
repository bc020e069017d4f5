"""The problems that a user's function draws, in CVXPY, from a generator and a size."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from cvxcache.checking.drawing import Draw, Drawing
from cvxcache.checking.subjects.base import Solver
from cvxcache.checking.subjects.whole import Settings, Whole, in_place
from cvxcache.core.comparison import Instance
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Problem
from cvxcache.core.storage import plain


class Drawn(Whole):
    """An instance is the size and the seed of a draw, with its data for the reader."""

    size, patience, repeats, rounds = 4, 180, 4, False

    def __init__(self, draw: Draw, settings: Settings) -> None:
        super().__init__(getattr(draw, "__name__", "drawn").strip("<>"), None, settings)
        self._draw = draw
        self._last: tuple[Instance, Drawing, Problem] | None = None

    def draw(self, rng: np.random.Generator, size: int) -> Instance:
        seed = int(rng.integers(2**31))
        return _instance(Drawing.of(self._draw, size, seed), size, seed)

    def smaller(self, instance: Instance) -> Iterator[Instance]:
        return iter(())

    def model(self, instance: Instance) -> Problem:
        return self._built(instance)[1]

    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        self._last = None
        drawing = self._built(instance)[0]
        if drawing.data is None:
            return partial(in_place, solver, drawing.problem), drawing.values
        data = deepcopy(dict(drawing.data))
        return partial(solver, **data), lambda: data

    def _built(self, instance: Instance) -> tuple[Drawing, Problem]:
        """Draw an instance again, and read it before a solver can change it."""
        if self._last is None or self._last[0] is not instance:
            size, seed = int(instance["size"]), int(instance["seed"])
            drawing = Drawing.of(self._draw, size, seed)
            if plain(_instance(drawing, size, seed)) != plain(instance):
                raise InputError(
                    f"{self.name}: gave other data for the same seed; draw every random number "
                    "from the generator that it is given"
                )
            self._last = instance, drawing, drawing.model(self.name)
            self.against = self.method_for(self._last[2])
        return self._last[1:]


def _instance(drawing: Drawing, size: int, seed: int) -> Instance:
    own = {"size": size, "seed": seed}
    return own | {f"{k}_" if k in own else k: deepcopy(x) for k, x in drawing.values().items()}
