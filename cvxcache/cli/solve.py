"""`cvxcache solve` and `cvxcache compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cvxcache.cli.terminal import (
    EngineOption,
    JsonFlag,
    MethodOption,
    OptionsOption,
    ScenarioArgument,
    SeedOption,
    TimeLimitOption,
    assignments,
    say,
    say_json,
    say_table,
)
from cvxcache.core.errors import CvxcacheError, InputError, unknown
from cvxcache.core.fields import integer, number
from cvxcache.core.problem import Problem
from cvxcache.core.registry import definition_of
from cvxcache.core.result import FORMAT_VERSION, Result
from cvxcache.core.solve import solve as solve_problem
from cvxcache.core.storage import check_writable
from cvxcache.display.progress import progress_bar
from cvxcache.io.files import Files
from cvxcache.io.scenario import build_model, load, read_scenario
from cvxcache.io.text import naming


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
    json: JsonFlag = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the result here.")] = None,
) -> None:
    """Solve a scenario. Ctrl-C returns the best feasible point so far."""
    problem = load_beside(scenario, out)
    result = solve_shown(
        problem,
        method,
        engine=engine,
        solver=solver,
        time_limit=time_limit,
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


def compare(
    scenario: ScenarioArgument,
    method: Annotated[list[str] | None, typer.Option(help="Only these; may be repeated.")] = None,
    engine: EngineOption = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each row.")] = 60.0,
    seed: SeedOption = None,
    json: JsonFlag = False,
) -> None:
    """Run every method on every engine, and show them in one table."""
    problem = load(scenario)
    methods = definition_of(problem).methods
    for name in method or ():
        if name not in methods:
            raise unknown(f"{problem.name} method", name, methods)
    pairs = [(m, e) for m in method or methods for e in methods[m].engines if engine in (None, e)]
    if not pairs:
        raise InputError(f"engine: no chosen method runs on {engine!r}; see `cvxcache list`")
    number("time_limit", time_limit, least=0)
    integer("seed", seed or 0)
    rows: list[dict[str, Any]] = []
    for name, used in pairs:
        rows.append(_row(problem, name, used, time_limit, seed))
        if rows[-1]["status"] == "interrupted":
            break
    _rank(problem, rows)
    if json:
        head = {"format_version": FORMAT_VERSION, "problem": problem.name, "sense": problem.sense}
        say_json(head | {"results": rows})
    else:
        _say_comparison(problem, rows)
    if any(row["status"] == "solver_failed" for row in rows):
        raise typer.Exit(1)


def solve_shown(problem: Problem, method: str | None, **settings: Any) -> Result:
    """Solve, with a progress bar on a terminal."""
    title = " ".join(filter(None, [problem.name, method, settings.get("engine")]))
    with progress_bar(title) as show:
        return solve_problem(
            problem,
            method,
            callback=lambda it: show(it.iteration, it.limit, f"{it.phase} {it.objective:.8g}"),
            **settings,
        )


def load_beside(scenario: str, out: Path | None) -> Problem:
    """Load a scenario, refusing an output that cannot be written or would replace an input."""
    table, folder = read_scenario(scenario)
    files = Files(folder)
    with naming(scenario):
        problem = build_model(table, files)
    if out is not None and check_writable(out).exists():
        for path in (Path(scenario), *files.paths.values()):
            if path.exists() and out.samefile(path):
                raise InputError(f"{out}: is an input of this command; choose another output")
    return problem


def _row(
    problem: Problem, method: str, engine: str, limit: float, seed: int | None
) -> dict[str, Any]:
    row = dict.fromkeys(("objective", "bound", "gap", "iterations", "seconds"))
    try:
        result = solve_shown(problem, method, engine=engine, time_limit=limit, seed=seed)
    except CvxcacheError as error:  # such as `equal-cache` on unequal caches
        status = "not_applicable" if isinstance(error, InputError) else "solver_failed"
        return {"method": method, "engine": engine, "status": status, **row, "notes": [str(error)]}
    return {key: getattr(result, key) for key in ("method", "engine", "status", *row, "notes")}


def _rank(problem: Problem, rows: list[dict[str, Any]]) -> None:
    """Add each row's relative distance behind the best objective."""
    values = [row["objective"] for row in rows if row["objective"] is not None]
    leader = (max if problem.sense == "max" else min)(values, default=0.0)
    for row in rows:
        value = row["objective"]
        row["behind"] = None if value is None else abs(leader - value) / (abs(leader) or 1.0)


def _say_comparison(problem: Problem, rows: list[dict[str, Any]]) -> None:
    formats = {"method": "", "engine": "", "objective": ".8g", "behind": ".3%", "bound": ".8g"}
    formats |= {"gap": ".1e", "iterations": "", "seconds": ".3f", "status": ""}
    say(f"{problem.name}: {problem.quantity}, {problem.sense}imised")
    say_table(
        list(formats),
        ([None if r[k] is None else format(r[k], f) for k, f in formats.items()] for r in rows),
    )
    for remark in problem.remarks:
        say(f"note: {remark}")
    for row in rows:
        for note in row["notes"]:
            if note not in problem.remarks:
                say(f"{row['method']} ({row['engine']}): {note}")
