"""`cvxcache solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cvxcache.cli.clock import Clock
from cvxcache.cli.sources import Sources
from cvxcache.cli.terminal import (
    EngineOption,
    JsonFlag,
    MethodOption,
    OptionsOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TimeLimitOption,
    assignments,
    say,
    say_json,
)
from cvxcache.core.problem import Problem
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import solve as solve_problem
from cvxcache.display.progress import progress_bar


def solve(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    engine: EngineOption = None,
    solver: Annotated[str | None, typer.Option(help="A CVXPY solver, such as SCS.")] = None,
    time_limit: TimeLimitOption = None,
    max_iterations: Annotated[int | None, typer.Option(help="In place of the method's.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="In place of the method's.")] = None,
    seed: SeedOption = None,
    option: OptionsOption = None,
    keys: SetOption = None,
    json: JsonFlag = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the result here.")] = None,
) -> None:
    """Solve a scenario. Ctrl-C returns the best feasible point so far."""
    clock = Clock(time_limit)
    result = solve_shown(
        Sources().load(scenario, keys, clock, out).model,
        method,
        clock,
        engine=engine,
        solver=solver,
        max_iterations=max_iterations,
        tolerance=tolerance,
        seed=seed,
        options=assignments(option),
    )
    try:
        if out is not None:
            result.save(out)
    finally:  # a full disk must not lose the answer too
        if json:
            say_json(result.to_dict())
        else:
            say(result)
    if result.status == "solver_failed":
        raise typer.Exit(1)


def solve_shown(
    problem: Problem, method: str | None, clock: Clock, share: float = 1.0, **settings: Any
) -> Result:
    """Solve in a `share` of the time that is left, with a progress bar on a terminal."""
    methods = definition_of(problem).methods
    known = methods.get(method or next(iter(methods)))
    engine = settings.get("engine") or (known and known.engines[0])
    if engine == "cvxpy" or settings.get("solver"):
        import cvxpy  # noqa: F401  (`solve` would not count the time that this takes)
    title = " ".join(filter(None, [problem.name, method, settings.get("engine")]))
    with progress_bar(title) as show:
        result = solve_problem(
            problem,
            method,
            time_limit=None if clock.limit is None else share * clock.left,
            callback=lambda it: show(it.iteration, it.limit, f"{it.phase} {it.objective:.8g}"),
            **settings,
        )
    if clock.limit is None:
        return result
    return replace(result, settings={**result.settings, "time_limit": clock.limit})
