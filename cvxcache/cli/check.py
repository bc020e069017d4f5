"""`cvxcache check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxcache.cli.clock import Clock
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.sources import Sources, split
from cvxcache.cli.terminal import JsonFlag, SetOption, say, say_json
from cvxcache.core.errors import InputError
from cvxcache.core.result import Result

if TYPE_CHECKING:
    from cvxcache.checking.assessment import Check
    from cvxcache.checking.report import Report
    from cvxcache.sweeps.build import Built


def check(
    scenario: Annotated[
        str,
        typer.Argument(help="A TOML file, a preset or FILE.py:NAME; or the cases from `export`."),
    ],
    solution: Annotated[
        list[Path],
        typer.Argument(
            help="JSON, .npz, .mat or CSV, whole or by variable; or a solver FILE.py:NAME."
        ),
    ],
    tolerance: Annotated[
        float | None, typer.Option(help="Fail if further behind our best than this, relatively.")
    ] = None,
    feasibility: Annotated[
        float | None, typer.Option(help="The scaled violation that is allowed; by default 1e-6.")
    ] = None,
    best: Annotated[bool, typer.Option(help="Solve the scenario too, and compare.")] = True,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="For the whole command; by default 60 for that solve."
        ),
    ] = None,
    method: Annotated[str | None, typer.Option(help="What finds our best, such as global.")] = None,
    instances: Annotated[
        int | None, typer.Option(help="Of a draw(rng, size); by default 20.")
    ] = None,
    size: Annotated[int | None, typer.Option(help="That of its largest; by default 4.")] = None,
    keys: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Judge a solution computed elsewhere. Exit 1 if it is infeasible or outside the tolerance.

    Given exported cases and the folder of another program's answers, judge all of them.
    Given FILE.py:NAME of a draw(rng, size) and of a solver, judge it on many instances.
    """
    from cvxcache.checking.solution import FEASIBILITY
    from cvxcache.checking.solver import check_solver, replay
    from cvxcache.io.cases import holds_cases

    clock, sources = Clock(time_limit), Sources()
    limits: dict[str, Any] = {
        "tolerance": tolerance,
        "feasibility": FEASIBILITY if feasibility is None else feasibility,
    }
    answer: Any = solution[0] if len(solution) == 1 else solution
    if len(solution) == 1 and split(str(answer)):
        (answer,) = sources.methods([str(answer)]).values()
    draw = None if keys else sources.draw(scenario)
    many = draw and callable(answer)
    if not many and (instances, size) != (None, None):
        raise InputError("--instances, --size: are for a solver FILE.py:NAME on a draw(rng, size)")
    found: Check | Report
    if many and best:
        settings: dict[str, Any] = {"method": method, "time_limit": time_limit, "raises": False}
        found = check_solver(answer, draw, instances=instances, size=size, **limits, **settings)
    elif draw or (not split(scenario) and holds_cases(scenario)):
        if len(solution) > 1 or keys or method or not best:
            raise InputError(f"{scenario}: has cases; give just their answers' folder, or a solver")
        cases = solution[0] if draw else scenario
        found = replay(answer, cases, subject=draw, raises=False, **limits)
    else:
        built = sources.load(scenario, keys, clock)
        found = _check_one(built, answer, best, method, clock, **limits)
    if json:
        say_json(found.to_dict())
    else:
        say(found)
    if not found.passed:
        raise typer.Exit(1)


def _check_one(
    built: "Built",
    answer: Any,
    best: bool,
    method: str | None,
    clock: Clock,
    tolerance: float | None,
    feasibility: float,
) -> "Check":
    from cvxcache.checking.outside import answer_of, arguments_for
    from cvxcache.checking.reference import is_provable
    from cvxcache.checking.solution import check_with

    if callable(answer):
        solver, stated = built.apart(answer)
        answer = answer_of(solver, stated, arguments_for(solver, built.keys, 0))
    proof: float | None = 0
    if method is None and tolerance is not None and is_provable(built.model):
        proof = None if clock.limit is None else clock.left / 2
        clock.reserve(proof or 0)

    def ours() -> Result:
        limit = Clock(60, from_now=True) if clock.limit is None else clock
        return solve_shown(built.model, method, limit)

    return check_with(built.model, answer, ours if best else None, tolerance, feasibility, proof)
