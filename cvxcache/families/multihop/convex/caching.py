"""The placement at fixed powers, as one sparse linear or integer program."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.paths import Paths


def caching_program(
    paths: Paths, weights: Any, held: cp.Expression, stored: cp.Expression
) -> tuple[cp.Expression, dict[str, cp.Constraint]]:
    """Return (14) and its constraints, given each slot's value and each cache's total."""
    delay = weights @ cp.pos(1 - paths.cover @ held)
    added = {"added": paths.rows @ held <= paths.limits} if paths.limits.size else {}
    return delay, {"cache capacity": stored <= paths.capacity[paths.capacity > 0], **added}


class RelaxedCaching(Subproblem[Multihop]):
    """The linear program (17) in Y. Its delay is at most the true one.

    It has a variable for each item at each cache that a request for the item passes.
    """

    nonneg = ("weights",)
    solver = "HIGHS"
    parameter_limit = 1000

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        """Return the cost of a miss on each stretch of a path."""
        return {"weights": self.model.paths.weights(self.model.link_prices(point))}

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        """Write the program with one matrix for all requests."""
        model, paths = self.model, self.model.paths
        shape = model.shapes()["cached"]
        cells, values, limits = self._variables()
        size = paths.cover.nnz + cells.size
        require_memory(1000 * size, "the caching program", "use the closed-form engine")

        def pick(rows: Array, columns: Array, count: int, factors: Any = 1.0) -> cp.Expression:
            if not cells.size:
                return cp.Constant(np.zeros(count))
            entries = factors * np.ones(rows.size), (rows, columns)
            return sparse.csr_array(entries, shape=(count, cells.size)) @ values

        every, slots = np.arange(cells.size), paths.node * shape[1] + paths.item
        caches = np.flatnonzero(paths.capacity)
        weights = c["weights"]
        if slots.size:
            held = pick(np.arange(slots.size), np.searchsorted(cells, slots), slots.size)
            owners, sizes = (
                np.searchsorted(caches, cells // shape[1]),
                model.storage.size(*np.divmod(cells, shape[1])),
            )
            stored = pick(owners, every, caches.size, sizes)
            delay, constraints = caching_program(paths, weights, held, stored)
        else:
            delay, constraints = cp.sum(weights), {}
        cached = cp.reshape(pick(cells, every, shape[0] * shape[1]), shape, order="C")
        typical = np.mean(self.coefficients(self.point)["weights"])
        return Formulation(
            terms={"delay": delay},
            constraints=constraints | limits,
            variables={"cached": cached},
            scale=1 / float(typical or 1),
            units={
                "cache capacity": np.where(model.storage.unit > 0, model.storage.unit, 1)[caches]
            },
            equations={"delay": "(14) to (16)", "cache capacity": "(7), (10)"},
        )

    def recover(self, values: Mapping[str, Array]) -> Point:
        """Clip solver noise."""
        cached = np.clip(values["cached"], 0, 1)
        paths = self.model.paths
        used = paths.shelves.used(paths.held(cached))
        excess = np.maximum(used / np.where(paths.capacity > 0, paths.capacity, 1), 1)
        return {**self.point, "cached": cached / excess[:, None]}

    def _variables(self) -> tuple[Array, cp.Variable, dict[str, cp.Constraint]]:
        """Return the flat indices of the placement that may be nonzero, and their variable."""
        paths = self.model.paths
        cells = paths.node * len(self.model.catalogue) + paths.item
        values = cp.Variable(max(cells.size, 1), name="held")
        return cells, values, {"at least 0": values >= 0, "at most 1": values <= 1}


class WholeCaching(RelaxedCaching):
    """The integer program (6) in X, which is exact at fixed powers.

    It has a variable for every item at every cache, so that added constraints may ask for any.
    """

    solver_options = MappingProxyType({"HIGHS": {"mip_feasibility_tolerance": 1e-9}})

    def recover(self, values: Mapping[str, Array]) -> Point:
        """Round solver noise, and give power to any silent link that now has traffic."""
        cached = np.clip(values["cached"], 0, 1).round()
        point = self.model.usable(self.model.paths.held(cached), self.point["powers"])
        return {**point, "cached": cached}

    def _variables(self) -> tuple[Array, cp.Variable, dict[str, cp.Constraint]]:
        cells = np.flatnonzero(np.repeat(self.model.paths.capacity, len(self.model.catalogue)))
        values = cp.Variable(max(cells.size, 1), name="held", boolean=True)
        return cells, values, {} if self.model.paths.node.size else {"no use": values == 0}
