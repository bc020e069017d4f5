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
    from cvxcache.checking.report import Report
    from cvxcache.checking.solution import Check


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
    keys: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Judge a solution computed elsewhere. Exit 1 if it is infeasible or outside the tolerance.

    Given exported cases and the folder of another program's answers, judge all of them.
    """
    from cvxcache.checking.outside import answer_of, arguments_for
    from cvxcache.checking.solution import FEASIBILITY, check_with
    from cvxcache.checking.solver import replay
    from cvxcache.io.cases import holds_cases

    clock = Clock(time_limit)
    allowed = FEASIBILITY if feasibility is None else feasibility
    found: Check | Report
    if not split(scenario) and holds_cases(scenario):
        if len(solution) > 1 or keys or not best:
            raise InputError(f"{scenario}: holds cases; give just the folder of their answers")
        found = replay(
            solution[0], scenario, tolerance=tolerance, feasibility=allowed, raises=False
        )
    else:
        sources = Sources()
        built = sources.load(scenario, keys, clock)
        answer: Any = solution[0] if len(solution) == 1 else solution
        if len(solution) == 1 and split(str(answer)):
            (solver,) = sources.methods([str(answer)]).values()
            solver, stated = built.apart(solver)
            answer = answer_of(solver, stated, arguments_for(solver, built.keys, 0))

        def ours() -> Result:
            limit = Clock(60, from_now=True) if time_limit is None else clock
            return solve_shown(built.model, None, limit)

        found = check_with(built.model, answer, ours if best else None, tolerance, allowed)
    if json:
        say_json(found.to_dict())
    else:
        say(found)
    if not found.passed:
        raise typer.Exit(1)
