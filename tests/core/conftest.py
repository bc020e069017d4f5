from dataclasses import dataclass, field

import numpy as np
import pytest

from cvxcache.core import Definition, Method, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Bowl(Problem):
    """Minimise 1 + (x - 3)² over x ≤ 2: the optimum is 2, at x = 2."""

    name, sense = "bowl", "min"
    definition: Definition = field(repr=False)

    def objective(self, point):
        return 1 + float(point["x"][0] - 3) ** 2

    def violations(self, point):
        return {"ceiling": max(0.0, float(point["x"][0]) - 2)}

    def start(self, rng=None):
        return {"x": np.zeros(1)}

    def shapes(self):
        return {"x": (1,)}


@pytest.fixture
def bowl():
    """Return the bowl, solved by the given method."""
    return lambda method: Bowl(
        definition=Definition(model=Bowl, summary="", methods={"m": Method(method)})
    )
