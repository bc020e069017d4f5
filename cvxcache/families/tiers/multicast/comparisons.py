"""Random multicast models, and the closed form for equal caches beside its CVXPY reference."""

from typing import Any

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.families.tiers.comparisons import draw_network
from cvxcache.families.tiers.multicast.closed_form import pooled_optimum
from cvxcache.families.tiers.multicast.model import Multicast


def draw_band(rng: np.random.Generator, size: int) -> dict[str, Any]:
    """Return a network with `size` files, in which sending them all takes 0.01 to 6 bit/s/Hz."""
    return draw_network(rng, size) | {
        "bandwidth": 1e7,
        "rate": 1e7 * 10 ** rng.uniform(-2, 0.8) / size,
    }


def draw_multicast(rng: np.random.Generator, size: int) -> Multicast:
    """Return a model with `size` files. Half have equal caches."""
    return Multicast(**(_draw_equal if rng.random() < 0.5 else draw_band)(rng, size))


def comparisons() -> list[Comparison]:
    """Return the one closed form that `multitier` lacks."""
    return [
        Comparison(
            name="multicast/equal-cache",
            summary="the placement that maximises the success probability, for equal caches",
            source="Wang (24) to (27)",
            sense="max",
            draw=_draw_equal,
            closed_form=lambda **data: pooled_optimum(Multicast(**data)),
            reference=_reference,
            objective=lambda data, point: Multicast(**data).objective(point),
            violation=lambda data, point: max(Multicast(**data).violations(point).values()),
        )
    ]


def _draw_equal(rng: np.random.Generator, size: int) -> dict[str, Any]:
    data = draw_band(rng, size)
    return data | {"cache": np.full_like(data["cache"], data["cache"][0])}


def _reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.multicast.convex import Pooled

    model = Multicast(**instance)
    pooled = Pooled(model, parametrised=False).at(model.start())
    solution = pooled.solve(solver=solver, fall_back=False)
    return Reference(solution.point, solution.accurate)
