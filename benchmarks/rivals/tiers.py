"""Rivals for `multitier`, `robust`, `online`, `multicast` and `game`, from the uniform placement.

Objectives are multiplied by the number of files, so that each file's term is of order 1.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.rivals.contest import Answer, Entry, Solver
from benchmarks.rivals.loops import convex_concave, follow, product_at_most
from benchmarks.rivals.programs import Ipopt, Program, Scip
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.closed_form import block


def compiled_ipopt(
    problem: Any,
    deadline: float,
    start: Point | None = None,
    *,
    floor: float = 0.0,
    once: bool = False,
) -> Callable[[], Answer]:
    """Return a solve by IPOPT of the objective as it stands, with its derivatives built.

    No chance is below `floor`. With `once`, a file's chances sum to at most 1 over the tiers.
    """
    program = Ipopt()
    rows = [_row(program, row, floor) for row in (start or problem.start())["placement"]]
    if once:
        program.require(sum(rows), most=1)
    success = sum(_served(problem, rows))
    return program.compiled(_gain(problem, program, success), partial(_read, problem), deadline)


def ipopt(problem: Any, deadline: float) -> Answer:
    """Build and solve."""
    return compiled_ipopt(problem, deadline)()


def scip(problem: Any, deadline: float) -> Answer:
    """Give each ratio a variable, so that the constraints are bilinear."""
    program, curve, start = Scip(), problem.success, problem.start()["placement"]
    rows = [_row(program, row) for row in start]
    load = program.variable(curve.share @ start, 0, 1)
    program.require(_load(problem, rows) - load, 0, 0)
    parts = []
    for m, served in enumerate(curve.by_tier(start)):
        w, theta, c = curve.share[m], curve.slope[m], curve.offset[m]
        parts.append(program.variable(served, 0, w / (theta * w + c)))
        program.require(parts[m] * (load * theta + c) - rows[m] * w, most=0)
    gain = _gain(problem, program, sum(parts))
    return program.solve(gain, partial(_read, problem), deadline, scale=start.shape[1])


def dccp(problem: Any, deadline: float) -> Answer:
    """Write ratio × divisor ≤ placement, each product as a difference of squares."""
    import cvxpy as cp

    curve, start = problem.success, problem.start()["placement"]
    rows = [cp.Variable(row.size, value=row) for row in start]
    success, constraints = 0, []
    for m, divisor in enumerate(curve.divisor(start)):
        w, theta, c = curve.share[m], curve.slope[m], curve.offset[m]
        ratio = cp.Variable(divisor.size, value=c * start[m] / divisor)
        success += w / c * ratio
        constraints += _capacity(rows[m], problem.stored[m])
        constraints.append(product_at_most(ratio, theta / c * _load(problem, rows) + 1, rows[m]))
    program = cp.Problem(cp.Maximize(_concave_gain(problem, success, start)), constraints)
    return convex_concave(program, lambda: _read(problem, [row.value for row in rows]), deadline)


def sweeps(problem: Any) -> Iterator[Point]:
    """Run BSUM as one would first write it, with a new CVXPY problem for every update.

    In the game, a player ignores what it costs the others, and the update is its best response.
    """
    import cvxpy as cp

    placement = problem.start()["placement"]
    while True:
        for tier, total in enumerate(problem.stored):
            now = placement[tier]
            a, theta, c, g = block(problem.success, np.ones(now.size), placement, tier)
            g *= not problem.equilibrium
            x = cp.Variable(now.size)
            touching = problem.success(placement) + a * c / theta / (theta * now + c) + g * now
            loss = cp.multiply(a * c / theta, cp.inv_pos(theta * x + c)) + cp.multiply(g, x)
            gain = _concave_gain(problem, touching - loss, placement)
            cp.Problem(cp.Maximize(gain), _capacity(x, total)).solve(solver="CLARABEL")
            placement[tier] = x.value
        yield problem.nearest(placement)


def plain_loop(problem: Any, deadline: float) -> Answer:
    """Sweep until nothing changes."""
    return follow(problem, sweeps(problem), deadline)


def ipopt_responses(problem: Any, deadline: float) -> Answer:
    """Let the players take turns, each solving its own concave problem by IPOPT."""

    def respond(rows: list[Array], player: int) -> Array:
        program = Ipopt()
        trial = [*rows[:player], _row(program, rows[player]), *rows[player + 1 :]]
        gain = _gain(problem, program, _served(problem, trial)[player])
        found = program.solve(gain, lambda values: {"row": values[0]}, deadline).point
        return rows[player] if found is None else found["row"]

    def rounds() -> Iterator[Point]:
        rows = list(problem.start()["placement"])
        while True:
            for player in range(len(rows)):
                rows[player] = respond(rows, player)
            yield _read(problem, rows)

    return follow(problem, rounds(), deadline)


def on_counts(solver: Solver, problem: Any, deadline: float) -> Answer:
    """Count all the requests that the online method sees, and solve once."""
    return solver(problem.with_popularity(sum(problem.observations())), deadline)


def _row(program: Program, start: Array, floor: float = 0.0) -> Any:
    row, total = program.variable(start, floor, 1), round(start.sum())
    program.require(program.times(np.ones(start.size), row), total, total)
    return row


def _capacity(row: Any, total: int) -> list[Any]:
    return [row >= 0, row <= 1, row.sum() == total]


def _load(problem: Any, rows: Sequence[Any]) -> Any:
    return sum(row * w for row, w in zip(rows, problem.success.share, strict=True))


def _served(problem: Any, rows: Sequence[Any]) -> list[Any]:
    """Return each file's chance of success through each tier."""
    curve, load = problem.success, _load(problem, rows)
    tiers = zip(rows, curve.share, curve.slope, curve.offset, strict=True)
    return [row * w / (load * theta + c) for row, w, theta, c in tiers]


def _gain(problem: Any, program: Program, success: Any) -> Any:
    """Return the mean of each file's success, or its worst case by the dual of the inner LP."""
    files = problem.popularity.size
    if problem.name != "robust":
        return program.times(files * problem.popularity, success)
    lower, upper = files * problem.limits.lower, files * problem.limits.upper
    level = program.variable(problem.success(problem.start()["placement"])[:1], 0, 1)
    short = program.variable(np.zeros(files), 0, 1)
    program.require(short + success - level, least=0)
    sure = program.times(lower, success) + level * (files - lower.sum())
    return sure - program.times(upper - lower, short)


def _concave_gain(problem: Any, success: Any, placement: Array) -> Any:
    """Return `_gain` in CVXPY, for a concave `success`."""
    import cvxpy as cp

    files = problem.popularity.size
    if problem.name != "robust":
        return files * problem.popularity @ success
    lower, upper = files * problem.limits.lower, files * problem.limits.upper
    level = cp.Variable(value=problem.limits.threshold(problem.success(placement)))
    return (
        lower @ success + level * (files - lower.sum()) - (upper - lower) @ cp.pos(level - success)
    )


def _read(problem: Any, values: Sequence[Array]) -> Point:
    return problem.nearest(np.array(values[: problem.cache.size]))


_JOINT: dict[str, Entry] = {"IPOPT": ipopt, "SCIP": scip, "DCCP": dccp, "CVXPY loop": plain_loop}

RIVALS: dict[str, dict[str, Entry]] = {
    "multitier": _JOINT,
    "robust": _JOINT,
    "online": {
        "IPOPT": partial(on_counts, ipopt),
        "SCIP": "a bound for the observed counts is no bound for the true popularity",
        "DCCP": partial(on_counts, dccp),
        "CVXPY loop": partial(on_counts, plain_loop),
    },
    "multicast": _JOINT,
    "game": {
        "IPOPT": ipopt_responses,
        "SCIP": "an equilibrium has no objective to bound",
        "DCCP": "each best response is already convex",
        "CVXPY loop": plain_loop,
    },
}
