"""The gallery, solved by cvxcache, IPOPT and DCCP. Run with `python -m benchmarks.rivals.gallery`.

IPOPT as typed is CVXPY's own `nlp` mode, which needs cyipopt and a build of IPOPT.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.harness import isolated
from cvxcache.core.problem import improvement
from examples import gallery

SECONDS = 5.0
Points = Iterator[dict[str, Any]]


def ours(name: str, seconds: float) -> Points:
    yield dict(cc.solve(getattr(gallery, name)(), time_limit=seconds).variables)


def ipopt(name: str, seconds: float) -> Points:
    import_module("cyipopt")
    typed = getattr(gallery, name)()
    typed.solve(nlp=True, solver="IPOPT", max_cpu_time=SECONDS)
    yield {x.name(): x.value for x in typed.variables()}


def dccp(name: str, seconds: float) -> Points:
    import_module("dccp")
    typed = getattr(gallery, name)()
    typed.solve(method="dccp")
    yield {x.name(): x.value for x in typed.variables()}


def ipopt_by_hand(name: str, seconds: float) -> Points:
    """Start at random in the box, again and again, for as long as cvxcache took."""
    import casadi as ca

    from benchmarks.rivals import by_hand

    deadline, model, rng = (
        perf_counter() + seconds,
        getattr(by_hand, name)(),
        np.random.default_rng(0),
    )
    under, equal = ca.vertcat(*model.under), ca.vertcat(*model.equal)
    settings = {
        "print_time": False,
        "ipopt": {"print_level": 0, "tol": 1e-9, "bound_relax_factor": 0},
    }
    solver = ca.nlpsol(
        "s", "ipopt", {"x": model.u, "f": model.cost, "g": ca.vertcat(under, equal)}, settings
    )
    low, high = (np.broadcast_to(end, model.u.numel()) for end in model.box)
    least = np.repeat([-np.inf, 0], [under.numel(), equal.numel()])
    while True:
        found = solver(x0=rng.uniform(low, high), lbx=low, ubx=high, lbg=least, ubg=0)
        yield model.back(np.ravel(found["x"]))
        if perf_counter() > deadline:
            return


def attempt(
    solver: Callable[[str, float], Points], name: str, seconds: float
) -> tuple[float | str, int, float]:
    """Return the best feasible objective or else what went wrong, the runs and the seconds."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    problem, began = cc.from_cvxpy(getattr(gallery, name)()), perf_counter()
    try:
        points = list(solver(name, seconds))
    except ImportError as error:
        return f"not run: needs {error.name}", 0, 0.0
    except Exception as error:
        return "fails" if "Solver" in type(error).__name__ else "refuses", 0, 0.0
    seconds = perf_counter() - began
    points = [problem.decode(x) for x in points if all(v is not None for v in x.values())]
    values = [problem.objective(x) for x in points if max(problem.violations(x).values()) <= 1e-6]
    return (
        (max if problem.sense == "max" else min)(values, default="infeasible"),
        len(points),
        seconds,
    )


def main() -> None:
    print(
        "| Problem | cvxcache | Time, s | IPOPT as typed | DCCP as typed | IPOPT by hand | "
        "Its starts |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for make in gallery.GALLERY:
        name, sense = make.__name__, cc.from_cvxpy(make()).sense
        (best, _, seconds), _ = isolated(attempt, ours, name, SECONDS)
        cells = [f"`{name}` ({sense})", f"{best:.7g}", f"{seconds:.1f}"]
        for rival in (ipopt, dccp, ipopt_by_hand):
            (found, runs, _), _ = isolated(attempt, rival, name, seconds)
            if not isinstance(found, str):
                gain = improvement(sense, found, best)
                found = (
                    "equal"
                    if abs(gain) <= 1e-6
                    else f"**{gain:+.1e}**"
                    if gain > 0
                    else f"{gain:+.1e}"
                )
            cells.append(found)
        print(f"| {' | '.join(cells)} | {runs} |", flush=True)


if __name__ == "__main__":
    main()
