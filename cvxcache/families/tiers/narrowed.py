"""The tier problems under added linear constraints. See `Extensible`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, blend, iterate, line_search
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.run import Run
from cvxcache.families.tiers.bound import reported_prices
from cvxcache.families.tiers.edges import MOST_LINES, count_lines
from cvxcache.families.tiers.methods import gap, priced
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.region import Region
from cvxcache.prototype.narrowing import CLOSED_GAP, Added, delegated, solve_relaxation

DROPPABLE = ("capacity", "nonnegative", "at most one")

Polish = Callable[[Any, Run, Point], Point]
"""Climbs from a start within the whole region, and sets the run's status."""

_PRICED_STARTS, _RANDOM_STARTS = 4, 8
_NEAR_ENOUGH = 1e-4
"""The gap at which random starts stop."""
_SMALL_PLACEMENT = 600
"""With more entries than this, random starts are slow and end behind the priced ones."""


def climb(model: TierProblem, run: Run, start: Point) -> Point:
    """Maximise all tiers' surrogates together, on CVXPY, until they promise no gain."""
    from cvxcache.families.tiers.working_set import WorkingSet

    run.engine, surrogate = "cvxpy", WorkingSet(model, run)

    def update(point: Point, k: int) -> Step:
        found = surrogate(point)
        if not is_feasible(model, point):
            return Step(found.point, np.inf)
        promised = improvement("max", found.objective, model.objective(point))
        size = line_search(run, point, found.point, k)
        closed = gap(run, point) <= CLOSED_GAP / 2
        return Step(blend(point, found.point, size), 0.0 if closed else promised)

    return iterate(run, update, start, max_iterations=100, tolerance=1e-7, phase="all tiers")


def narrowed(model: TierProblem, run: Run, added: Added, polish: Polish = climb) -> Point | None:
    """Solve by the model's own method, which sees every limit on one file; then price the rest."""
    region = narrow(model.region, added)
    if region is None:
        return None
    whole, point = model.within(region), None
    # The CVXPY blocks see only a box.
    own = region if run.engine == "closed-form" else region.flattened()
    stages = [own.separable()]
    if not added.without and (own.normals.size or not stages[0].alike):
        stages.insert(0, replace(model.region, narrowed=True))  # far quicker, if it is enough
    for stage in stages:
        if point is not None or not region.has_rows:
            _require_room(region, added)
        elif stage.inside is None:
            _require_room(stage, added)
        point = solve_relaxation(run, model.within(stage))
        if "capacity" in added.without:
            run.metrics.pop("cache_prices", None)
        # One tier at a time can stall at a limit that binds several.
        stalls = stage.normals.size and gap(run, point) > CLOSED_GAP
        if is_feasible(whole, point) and not stalls:
            return point
    assert point is not None
    _require_room(region, added)
    run.metrics.clear()
    separable = model.within(region.separable())
    given = [] if run.start is None else [run.start]
    seeds = tuple(p["placement"] for p in (point, *given) if is_feasible(separable, p))
    starts = [p for p in (*given, point) if is_feasible(whole, p)]
    if dual := priced(whole, run, seeds):
        starts += [{"placement": x} for x in islice(dual.placements(run.rng), _PRICED_STARTS)]
        if not added.without:
            run.metrics["cache_prices"] = reported_prices(whole, dual.prices)
    return _best_of(whole, run, starts or [point], polish)


def _best_of(model: TierProblem, run: Run, starts: list[Point], polish: Polish) -> Point:
    """Polish until the gap is closed. The model lacks any constraint that is not linear."""
    size = model.cache.size * model.popularity.size
    drawn = (model.start(run.rng) for _ in range(_RANDOM_STARTS * (size <= _SMALL_PLACEMENT)))
    with delegated(run, model) as inner:
        inner.bound, status = run.bound, run.status
        for number, start in enumerate(chain(starts, drawn)):
            if number >= len(starts) and inner.best and gap(inner, inner.best[1]) <= _NEAR_ENOUGH:
                break
            before = inner.best
            if inner.offer(start)[1] and gap(inner, start) <= CLOSED_GAP / 2:
                status = "converged"
                break
            point = polish(model, inner, start)
            if before is None or model.objective(point) > before[0]:
                status = inner.status
            if inner.best is not None and gap(inner, point) <= CLOSED_GAP:
                status = "converged"
                break
    run.status, run.engine = status, inner.engine
    return starts[0] if inner.best is None else inner.best[1]


def narrow(region: Region, added: Added) -> Region | None:
    """Return the region with the user's changes, or None if it may leave the unit cube."""
    lower, upper = added.lower["placement"], added.upper["placement"]
    if "nonnegative" in added.without and lower.min() < 0:
        return None
    if "at most one" in added.without and upper.max() > 1:
        return None
    if "capacity" in added.without:
        tiers = region.total.size
        region = Region.of(region.files, (1.0,) * tiers, np.full(tiers, region.files), False)
    lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
    upper = np.where(
        upper > lower - 1e-12, np.maximum(upper, lower), upper
    )  # equal but for rounding
    size = abs(added.rows["placement"]).max(axis=1).toarray().ravel()
    rows = sparse.csr_array(sparse.diags_array(1 / size) @ added.rows["placement"])
    region = replace(
        region,
        lower=_shared(lower),
        upper=_shared(upper),
        rows=rows,
        limits=added.limits / size,
        equal=added.equal,
        narrowed=True,
    )
    return _by_file(region) if size.size else region


def _by_file(region: Region) -> Region:
    """Move the rows that touch one file alone among the `normals`, if they have few shapes."""
    rows, files, tiers = region.rows, region.files, region.total.size
    first, last = (
        f.reduceat(rows.indices % files, rows.indptr[:-1]) for f in (np.minimum, np.maximum)
    )
    alone = first == last
    entries = sparse.coo_array(rows[alone])
    normals = np.zeros((entries.shape[0], tiers))
    normals[entries.row, entries.col // files] = entries.data
    both, file, limits = region.equal[alone], first[alone], region.limits[alone]
    normals, file = np.vstack([normals, -normals[both]]), np.append(file, file[both])
    _, example, shape = np.unique(
        normals.round(13) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    if not alone.any() or count_lines(tiers, example.size) > MOST_LINES or example.size > 2 * tiers:
        return region
    # A file that has no row of some shape gets one that the cube already implies.
    heights = np.outer(np.maximum(normals[example], 0).sum(axis=1) + 1, np.ones(files))
    np.minimum.at(heights, (shape.ravel(), file), np.append(limits, -limits[both]))
    return replace(
        region,
        normals=normals[example],
        heights=_shared(heights),
        rows=rows[~alone],
        limits=region.limits[~alone],
        equal=region.equal[~alone],
    )


def _shared(table: Array) -> Array:
    """Return one column if all are the same, but for rounding."""
    return table[:, :1] if np.all(np.ptp(table, axis=1) <= 1e-15) else table


def _require_room(region: Region, added: Added) -> None:
    if region.inside is None:
        raise InputError(
            f"constraint {' and '.join(map(repr, added.labels))}: found no point that meets "
            f"{'it' if len(added.labels) == 1 else 'them'} together with the built-in ones, and "
            "none exists; loosen it, or drop one of those with without="
        )
