"""Random and degenerate tier instances, and the closed forms beside their CVXPY references."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.closed_form import maximise_surrogate
from cvxcache.families.tiers.model import MultiTier, TierProblem

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem


def draw_popularity(rng: np.random.Generator, files: int) -> Array:
    """Return unsorted weights, often tied, partly zero or all equal."""
    weights = rng.lognormal(0, rng.uniform(0.1, 2), files)
    match rng.integers(6):
        case 0:
            weights = np.ceil(weights)
        case 1:
            weights[1:] *= rng.random(files - 1) < 0.4
        case 2:
            weights[:] = 1
    return rng.permutation(weights / weights.sum())


def draw_network(rng: np.random.Generator, size: int, tiers: int | None = None) -> dict[str, Any]:
    """Return the arguments of a `TierProblem` with `size` files, with empty and full caches."""
    tiers = tiers or int(rng.integers(1, 4 if size < 10 else 5))
    usual, extreme = rng.integers(1, max(size, 2), tiers), rng.choice([0, size, size + 2], tiers)
    return {
        "popularity": draw_popularity(rng, size),
        "density": 10 ** rng.uniform(-6, -4, tiers),
        "power": 10 ** rng.uniform(0, 2, tiers),
        "cache": np.where(rng.random(tiers) < 0.8, usual, extreme),
        "path_loss_exponent": rng.uniform(2.2, 5),
    }


def draw_multitier(rng: np.random.Generator, size: int) -> MultiTier:
    """Return a model with `size` files, and thresholds from -30 to 20 dB."""
    network = draw_network(rng, size)
    return MultiTier(**network, sir_threshold=10 ** rng.uniform(-3, 2, network["cache"].size))


def draw_options(rng: np.random.Generator, model: TierProblem) -> dict[str, Any]:
    """Return fields that give some tiers' caches in bits, and may let slots stay empty."""
    sizes, sized = rng.lognormal(15, 1, model.popularity.size), rng.random(model.cache.size) < 0.7
    cache = model.cache * np.where(sized, sizes.mean(), 1)
    return {"sizes": sizes, "sized": sized, "cache": cache, "fill": bool(rng.random() < 0.5)}


def with_sizes(plain: Comparison) -> Comparison:
    """Return a comparison on models with `draw_options`. Its `draw` takes `options=True`."""
    draw: Any = plain.draw
    return replace(
        plain,
        name=plain.name.replace("/", "/sized-"),
        summary=f"as {plain.name}, for files of unequal `sizes` and with or without `fill`",
        draw=partial(draw, options=True),
    )


def comparisons() -> list[Comparison]:
    """Return the closed forms of `multitier`, which the other tier problems use too."""
    equal_files = [
        Comparison(
            name="multitier/water-filling",
            summary="maximise Σ gain·x / (slope·x + offset) - cost·x, 0 ≤ x ≤ 1, Σx = total",
            source="Ye (17), (33); Wang, Lemmas 2, 4 and 5",
            sense="max",
            draw=_draw_filling,
            closed_form=lambda **instance: {"x": water_fill(**instance)},
            reference=_filling_reference,
            objective=_filling_objective,
            violation=_share_violation,
            smaller=_fewer_entries,
        ),
        Comparison(
            name="multitier/projection",
            summary="minimise ‖x - target‖², 0 ≤ x ≤ 1, Σx = total",
            source="Wang, Algorithm 1",
            sense="min",
            draw=_draw_projection,
            closed_form=lambda target, total: {"x": project_capped_simplex(target, total)},
            reference=_projection_reference,
            objective=lambda i, point: float(np.sum((point["x"] - i["target"]) ** 2)),
            violation=_share_violation,
            floor=0.1,
            smaller=_fewer_entries,
        ),
        Comparison(
            name="multitier/surrogate",
            summary="the placement that maximises every tier's surrogate at `iterate`",
            source="Ye (14), (17)",
            sense="max",
            draw=_draw_iterate,
            closed_form=lambda iterate, **data: maximise_surrogate(
                MultiTier(**data), {"placement": iterate}
            ),
            reference=_surrogate_reference,
            objective=_surrogate_objective,
            violation=lambda i, point: max(_model(i).violations(point).values()),
        ),
    ]
    return [*equal_files, with_sizes(equal_files[-1])]


def _draw_total(rng: np.random.Generator, size: int) -> float:
    return float(rng.integers(1, max(size, 2)) if rng.random() < 0.9 else rng.choice([0, size]))


def _draw_filling(rng: np.random.Generator, size: int) -> Instance:
    gain = draw_popularity(rng, size)
    offset = 10 ** rng.uniform(-2, 0.5) * rng.uniform(1, rng.choice([1, 3]), size)
    costs = [np.zeros(size), rng.uniform(0, 2, size), rng.normal(size=size).round()]
    return {
        "gain": gain,
        "slope": np.full(size, 10 ** rng.uniform(-4, 0)),
        "offset": offset,
        "cost": costs[rng.integers(3)] * np.mean(gain / offset),
        "total": _draw_total(rng, size),
    }


def _draw_projection(rng: np.random.Generator, size: int) -> Instance:
    target = rng.normal(0.5, 10 ** rng.uniform(-1, 1), size)
    return {"target": target.round(rng.choice([0, 12])), "total": _draw_total(rng, size)}


def _draw_iterate(rng: np.random.Generator, size: int, *, options: bool = False) -> Instance:
    model = draw_multitier(rng, size)
    if options:
        model = replace(model, **draw_options(rng, model))
    data = {key: value for key, value in model.to_data().items() if value is not None}
    return data | {"iterate": model.start(rng)["placement"]}


def _fewer_entries(instance: Instance) -> Iterator[Instance]:
    arrays = {key: value for key, value in instance.items() if key != "total"}
    size = len(next(iter(arrays.values())))
    for n in range(size if size > 1 else 0):
        for total in (instance["total"], instance["total"] - 1):
            if 0 <= total < size:
                yield {key: np.delete(value, n) for key, value in arrays.items()} | {"total": total}


def _filling_objective(instance: Instance, point: Point) -> float:
    x = point["x"]
    gains = instance["gain"] * x / (instance["slope"] * x + instance["offset"])
    return float(np.sum(gains - instance["cost"] * x))


def _share_violation(instance: Instance, point: Point) -> float:
    x, total = point["x"], instance["total"]
    return float(max(0, -x.min(), x.max() - 1, abs(x.sum() - total) / max(total, 1)))


def _model(instance: Instance) -> MultiTier:
    return MultiTier(**{key: value for key, value in instance.items() if key != "iterate"})


def _surrogate_objective(instance: Instance, point: Point) -> float:
    """Return (14), summed over the tiers, with the other tiers' terms differentiated directly."""
    model, iterate = _model(instance), instance["iterate"]
    total = model.objective({"placement": iterate})
    for m, row in enumerate(point["placement"]):
        moved, nudged = iterate.copy(), iterate.astype(complex)
        moved[m] = row
        nudged[m] += 1e-30j * (row - iterate[m])  # a complex step gives the exact derivative
        change = model.success.by_tier(nudged).imag / 1e-30
        change[m] = (model.success.by_tier(moved) - model.success.by_tier(iterate))[m]
        total += float(np.sum(change @ model.popularity))
    return total


def _solved(subproblem: "Subproblem[Any]", placement: Array, solver: str) -> Reference:
    solution = subproblem.at({"placement": placement}).solve(solver=solver, fall_back=False)
    return Reference(solution.point, solution.accurate)


def _one_tier(files: int, total: float) -> MultiTier:
    """Return a model whose feasible set is 0 ≤ x ≤ 1 with Σx = total."""
    one = np.ones(1)
    return MultiTier(
        popularity=np.ones(files),
        cache=total * one,
        density=one,
        power=one,
        sir_threshold=one,
        path_loss_exponent=4,
    )


def _filling_reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.convex import Filling

    rows = (np.atleast_2d(instance[key]) for key in ("gain", "slope", "offset", "cost"))
    model = _one_tier(len(instance["gain"]), instance["total"])
    found = _solved(Filling(model, *rows), model.start()["placement"], solver)
    return Reference({"x": found.point["placement"][0]}, found.accurate)


def _projection_reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.convex import Projection

    model = _one_tier(len(instance["target"]), instance["total"])
    found = _solved(Projection(model, parametrised=False), instance["target"][None], solver)
    return Reference({"x": found.point["placement"][0]}, found.accurate)


def _surrogate_reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.convex import TierSurrogate

    surrogate = TierSurrogate(_model(instance), parametrised=False)
    return _solved(surrogate, instance["iterate"], solver)
