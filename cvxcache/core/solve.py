"""`solve` and `subproblem`: from a model and a method's name to a result or a CVXPY problem."""

import inspect
import math
import sys
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from cvxcache.core import fields
from cvxcache.core.errors import InputError, SolverError, unknown
from cvxcache.core.problem import FEASIBILITY, Point, Problem, improvement, is_feasible, violated
from cvxcache.core.registry import BOTH, Method, definition_of
from cvxcache.core.result import Engine, Result
from cvxcache.core.run import Iterate, OutOfTime, Run

if TYPE_CHECKING:
    import cvxpy as cp

    from cvxcache.core.subproblem import Subproblem


def solve(
    problem: "Problem | cp.Problem",
    method: str | None = None,
    *,
    engine: str | None = None,
    solver: str | None = None,
    start: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    callback: Callable[[Iterate], object] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a problem. Ctrl-C and the time limit return the best feasible point so far.

    Parameters
    ----------
    problem
        A model, or a `cvxpy.Problem` as for `from_cvxpy`.
    method
        By default the problem's first, which is `best` wherever there is one.
    engine
        "closed-form" or "cvxpy". By default the method's first, or "cvxpy" given a `solver`.
    solver
        A CVXPY solver's name. By default Clarabel with SCS as its fallback, or HiGHS for
        linear and integer programs.
    start
        Feasible variables to start from, such as an earlier result's.
    time_limit
        In seconds. It is checked between iterations and passed on to the conic solver.
    max_iterations, tolerance
        Replace the method's own, in each of its phases.
    seed
        Seeds the method's random choices. By default the problem's seed, or 0.
    callback
        Called with an `Iterate` after each iteration.
    options
        The method's own settings, which `cvxcache list PROBLEM` shows.

    Returns
    -------
    Result
        Feasible variables, their true objective, the status, and a proven bound if there is one.

    Examples
    --------
    >>> problem = cc.load("multitier")
    >>> result = cc.solve(problem)
    >>> result.status, result.gap < 1e-4
    ('converged', True)
    >>> cc.solve(problem, "most-popular").objective < result.objective
    True
    """
    problem = resolved(problem)
    known = definition_of(problem)
    methods = known.methods
    name = next(iter(methods)) if method is None else method
    for asked in (engine, None if name in methods else name):
        if asked is not None and asked in known.refusals:
            raise InputError(known.refusals[asked])
    if name not in methods:
        raise unknown(f"{problem.name} method", name, methods)
    chosen = methods[name]
    settings: dict[str, Any] = {}
    if time_limit is not None:
        settings["time_limit"] = fields.number("time_limit", time_limit, least=0)
    if max_iterations is not None:
        settings["max_iterations"] = fields.integer("max_iterations", max_iterations)
    if tolerance is not None:
        settings["tolerance"] = fields.number("tolerance", tolerance, least=0)
    used = _engine(name, chosen, engine, solver)
    if used == "cvxpy":
        from cvxcache.core.conic import solver_name  # loading CVXPY is no part of the solve's time

        if solver is not None:
            settings["solver"] = solver_name(solver)
    checked = _options(name, chosen, options or {})
    run = Run(
        problem=problem,
        engine=used,
        seed=fields.integer("seed", getattr(problem, "seed", 0) if seed is None else seed),
        start=None if start is None else _start(problem, start, known.repairs_start),
        callback=callback,
        notes=list(problem.remarks),
        **settings,
    )
    point = _finish(run, lambda: chosen.function(problem, run, **checked))
    return _result(run, name, point, settings | ({"options": checked} if checked else {}))


def subproblem(
    problem: "Problem | cp.Problem",
    name: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> "Subproblem[Any]":
    """Return a convex subproblem at the variables `at`, by default the usual start.

    Its `problem` is the real `cvxpy.Problem`; its `constraints` and `variables` go by name.
    `name` is a builder's, or that of a method, for the first subproblem that it solves.
    `options` are the builder's own settings, such as the `tier` of a block.

    Returns
    -------
    Subproblem
        Built at that point. `explain()` describes it, and `solve()` solves it.

    Examples
    --------
    >>> step = cc.subproblem(cc.load("multitier"), "bsum")
    >>> step.problem.is_dcp(), "capacity" in step.constraints
    (True, True)
    """
    problem = resolved(problem)
    known = definition_of(problem)
    builders = dict(known.builders())
    if not builders:
        raise InputError(f"{problem.name} has no convex subproblem")
    for key, method in known.methods.items():
        if method.subproblems:
            builders.setdefault(key, builders[method.subproblems[0]])
    name = next(iter(builders)) if name is None else name
    if name not in builders:
        raise unknown(f"{problem.name} subproblem", name, builders)
    accepted = method_options(builders[name])
    for key in options or {}:
        if key not in accepted:
            raise unknown(f"{name} option", key, accepted)
    point = problem.start() if at is None else problem.decode(at)
    return builders[name](problem, **(options or {})).at(point)


def resolved(problem: Any) -> Any:
    """Return a model as it stands now. A `cvxpy.Problem` goes through `from_cvxpy`."""
    if isinstance(problem, getattr(sys.modules.get("cvxpy"), "Problem", ())):
        problem = resolve_name("cvxcache:from_cvxpy")(problem)
    return problem.current() if isinstance(problem, Problem) else problem


def method_options(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the keyword-only parameters of a method's function or of a builder."""
    parameters = inspect.signature(function).parameters
    return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


def _engine(name: str, method: Method, engine: str | None, solver: str | None) -> Engine:
    if engine is None:
        engine = "cvxpy" if solver is not None else method.engines[0]
    if engine not in BOTH:
        raise unknown("engine", engine, BOTH)
    if solver is not None and engine != "cvxpy":
        raise InputError("solver: only the cvxpy engine uses one; drop it, or change the engine")
    for known in method.engines:
        if known == engine:
            return known
    raise InputError(
        f"engine: {name} runs only on the {method.engines[0]} engine; "
        "leave the engine and the solver unset"
    )


def _options(name: str, method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    if not options:
        return {}
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    accepted, checked = method_options(method.function), {}
    for key, value in options.items():
        if key not in accepted:
            raise unknown(f"{name} option", key, accepted)
        kind = accepted[key].annotation
        adapter = TypeAdapter(
            Any if kind is inspect.Parameter.empty else kind, config=ConfigDict(allow_inf_nan=False)
        )
        try:
            checked[key] = adapter.validate_python(value)
        except ValidationError as error:
            raise InputError(f"option {key}: {error.errors()[0]['msg']}, got {value!r}") from None
    return checked


def _start(problem: Problem, start: Mapping[str, Any], repaired: bool) -> Point:
    point = problem.decode(start)
    for label, violation in violated(problem, point).items():
        if not repaired:
            raise InputError(
                f"start: violates the constraint {label!r} by {violation:.3g}; "
                "give a feasible start, or none"
            )
    return point


def _finish(run: Run, method: Callable[[], Point]) -> Point:
    """Run a method to its end or to an early stop, and return a feasible point either way."""
    try:
        point = method()
        if is_feasible(run.problem, point):
            return point
        raise SolverError("the method ended on an infeasible point")
    except KeyboardInterrupt:
        run.status = "interrupted"
    except OutOfTime:
        run.status = "time_limit"
    except SolverError as error:
        run.status = "solver_failed"
        run.note(str(error))
    except OverflowError:
        run.status = "solver_failed"
        run.note("a number grew too large to compute with; check the units")
    if run.best is None:
        run.offer(run.initial())
    if run.best is None:
        raise SolverError(f"no feasible point was found ({'; '.join([run.status, *run.notes])})")
    return run.best[1]


def _result(run: Run, method: str, point: Point, settings: Mapping[str, Any]) -> Result:
    problem, bound = run.problem, run.bound
    objective = float(problem.objective(point))
    if not run.history():
        run.offer(point)
    if bound is not None and (excess := improvement(problem.sense, objective, bound)) > 0:
        # A point that is feasible only within tolerance can pass a true bound by as much.
        if excess > FEASIBILITY:
            run.warn(f"the bound {bound:.12g} excludes a feasible point, so it is withheld")
        bound = objective if excess <= FEASIBILITY and math.isfinite(objective) else None
    metrics = problem.metrics_beside(point, run.metrics)
    if run.solver_counts:
        metrics["conic_solves"] = run.solver_counts
    return Result(
        problem=problem.name,
        method=method,
        engine=run.engine,
        status=run.status,
        sense=problem.sense,
        objective=objective,
        bound=bound,
        iterations=run.iterations,
        seconds=run.seconds,
        variables=problem.encode(point),
        metrics=metrics,
        names=problem.names(),
        notes=run.notes,
        history=run.history(),
        seed=run.seed,
        settings=settings,
        scenario=problem.scenario,
        model=problem,
    )
