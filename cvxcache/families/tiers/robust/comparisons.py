"""Random robust models, and the closed forms beside their CVXPY references."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.problem import Point
from cvxcache.families.tiers.comparisons import (
    draw_multitier,
    draw_options,
    draw_popularity,
    with_sizes,
)
from cvxcache.families.tiers.robust.closed_form import maximise_block
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.robust.uncertainty import Box


def draw_robust(rng: np.random.Generator, size: int) -> Robust:
    """Return a model with `size` files, whose set may be a single point or have limits of 0."""
    ways: list[dict[str, Any]] = [
        {"relative": rng.uniform(0, 0.5)},
        {"relative": rng.choice([0, 0.3, 1.5], size)},
        {"relative": rng.choice([0, 1])},
        {"absolute": rng.uniform(0, 0.5) / size},
        {"confidence": 0.9, "requests": size * 10 ** rng.uniform(1, 4)},
    ]
    return Robust(**draw_multitier(rng, size).to_data(), **ways[rng.integers(len(ways))])


def comparisons() -> list[Comparison]:
    """Return the closed forms of `robust`."""
    equal_files = [
        Comparison(
            name="robust/worst-case",
            summary="minimise values·popularity, lower ≤ popularity ≤ upper, Σpopularity = 1",
            source="Ye, Problem 9",
            sense="min",
            draw=_draw_box,
            closed_form=lambda values, **box: {"popularity": Box(**box).worst(values)},
            reference=_worst_reference,
            objective=lambda i, point: float(i["values"] @ point["popularity"]),
            violation=_box_violation,
            floor=0.1,
        ),
        Comparison(
            name="robust/block",
            summary="`iterate`, with the row `tier` that maximises its surrogate's worst case",
            source="Ye, Problem 4 with (14)",
            sense="max",
            draw=_draw_block,
            closed_form=lambda **i: maximise_block(
                _model(i), {"placement": i["iterate"]}, int(i["tier"])
            ),
            reference=_block_reference,
            objective=_block_objective,
            violation=_block_violation,
            floor=0.1,
        ),
    ]
    return [*equal_files, with_sizes(equal_files[-1])]


def _draw_box(rng: np.random.Generator, size: int) -> Instance:
    centre = draw_popularity(rng, size)
    error = rng.choice([0, 0.3, 2], size) * (centre if rng.random() < 0.5 else 1 / size)
    return {
        "values": rng.random(size).round(rng.choice([1, 12])),
        "lower": np.maximum(centre - error, 0),
        "upper": np.minimum(centre + error, 1),
    }


def _worst_reference(instance: Instance, solver: str) -> Reference:
    import cvxpy as cp

    from cvxcache.core import conic

    a = cp.Variable(len(instance["values"]))
    limits = [a >= instance["lower"], a <= instance["upper"], cp.sum(a) == 1]
    program = cp.Problem(cp.Minimize(instance["values"] @ a), limits)
    report = conic.solve(program, solver, fall_back=False)
    return Reference({"popularity": np.array(a.value)}, report.accurate)


def _box_violation(instance: Instance, point: Point) -> float:
    a = point["popularity"]
    return float(max(abs(a.sum() - 1), *(instance["lower"] - a), *(a - instance["upper"])))


def _draw_block(rng: np.random.Generator, size: int, *, options: bool = False) -> Instance:
    model = draw_robust(rng, size)
    if options:
        model = replace(model, **draw_options(rng, model))
    network = model.with_popularity(model.popularity).to_data()
    return {key: value for key, value in network.items() if value is not None} | {
        "lower": model.limits.lower,
        "upper": model.limits.upper,
        "iterate": model.start(rng)["placement"],
        "tier": int(rng.integers(model.cache.size)),
    }


def _model(instance: Instance) -> Robust:
    return Robust(**{k: value for k, value in instance.items() if k not in ("iterate", "tier")})


def _block_reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.robust.convex import WorstCase

    block = WorstCase(_model(instance), tier=int(instance["tier"]), parametrised=False)
    solution = block.at({"placement": instance["iterate"]}).solve(solver=solver, fall_back=False)
    return Reference(solution.point, solution.accurate)


def _block_objective(instance: Instance, point: Point) -> float:
    """Return the worst case of (14), with the other tiers' terms differentiated directly."""
    model, iterate, tier = _model(instance), instance["iterate"], int(instance["tier"])
    nudged = model.success.by_tier(iterate + 1e-30j * (point["placement"] - iterate))
    parts = nudged.real + nudged.imag / 1e-30  # a complex step gives the exact derivative
    parts[tier] = model.success.by_tier(point["placement"])[tier]
    return float(model.limits.worst(parts.sum(axis=0)) @ parts.sum(axis=0))


def _block_violation(instance: Instance, point: Point) -> float:
    held = np.delete(point["placement"] - instance["iterate"], int(instance["tier"]), axis=0)
    return float(max(np.abs(held).max(initial=0), *_model(instance).violations(point).values()))
