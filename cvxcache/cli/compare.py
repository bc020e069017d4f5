"""`cvxcache compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxcache.cli.axes import read_names
from cvxcache.cli.clock import Clock
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.sources import Sources, is_own_error
from cvxcache.cli.terminal import (
    EngineOption,
    JsonFlag,
    ScenarioArgument,
    SeedOption,
    SetOption,
    say,
    say_json,
    say_table,
)
from cvxcache.core.blame import described
from cvxcache.core.errors import CvxcacheError, InputError, unknown
from cvxcache.core.fields import integer, number
from cvxcache.core.problem import Problem
from cvxcache.core.registry import definition_of
from cvxcache.core.result import FORMAT_VERSION

if TYPE_CHECKING:
    from cvxcache.sweeps.build import Built


def compare(
    scenario: ScenarioArgument,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Only these, or your own FILE.py:NAME; may be repeated."),
    ] = None,
    engine: EngineOption = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each row.")] = 60.0,
    seed: SeedOption = None,
    keys: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Run every method on every engine, and show them in one table."""
    number("time_limit", time_limit, least=0)
    integer("seed", seed or 0)
    sources = Sources()
    built = sources.load(scenario, keys)
    problem, methods = built.model, definition_of(built.model).methods
    chosen = sources.methods(list(dict.fromkeys(read_names(method) or methods)))
    pairs: list[tuple[str, str]] = []
    for name, each in chosen.items():
        if callable(each):
            pairs.append((name, "own"))
        elif name in methods:
            pairs += [(name, used) for used in methods[name].engines if engine in (None, used)]
        else:
            raise unknown(f"{problem.name} method", name, methods)
    if not pairs:
        raise InputError(f"engine: no chosen method runs on {engine!r}; see `cvxcache list`")
    rows: list[dict[str, Any]] = []
    for name, used in pairs:
        row = _row(built, chosen[name], used, time_limit, seed)
        rows.append({"method": name, "engine": used} | row)
        if rows[-1]["status"] == "interrupted":
            break
    _rank(problem, rows)
    if json:
        head = {"format_version": FORMAT_VERSION, "problem": problem.name, "sense": problem.sense}
        say_json(head | {"results": rows})
    else:
        _say_comparison(problem, rows)
    if any(row["status"] in ("solver_failed", "failed", "infeasible") for row in rows):
        raise typer.Exit(1)


def _row(
    built: "Built", method: Any, engine: str, limit: float, seed: int | None
) -> dict[str, Any]:
    from cvxcache.checking.outside import InfeasibleAnswer, arguments_for, solve_with

    row = dict.fromkeys(("objective", "bound", "gap", "iterations", "seconds"))
    try:
        if callable(method):
            method, stated = built.apart(method)
            arguments = arguments_for(method, {"time_limit": limit} | built.keys, seed or 0)
            result = solve_with(method, built.model, stated, arguments, seed or 0)
        else:
            if engine == "cvxpy":
                import cvxpy  # noqa: F401  (the first row does not pay for the others)
            clock = Clock(limit, from_now=True)
            result = solve_shown(built.model, method, clock, engine=engine, seed=seed)
    except InfeasibleAnswer as error:
        return {"status": "infeasible", **row, "notes": [str(error)]}
    except KeyboardInterrupt:
        return {"status": "interrupted", **row, "notes": []}
    except Exception as error:
        if engine == "own":
            return {"status": "failed", **row, "notes": [described(error)]}
        if is_own_error(error) or not isinstance(error, CvxcacheError):
            raise
        # Such as `equal-cache` on unequal caches.
        status = "not_applicable" if isinstance(error, InputError) else "solver_failed"
        return {"status": status, **row, "notes": [str(error)]}
    return {key: getattr(result, key) for key in ("status", *row, "notes")}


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
