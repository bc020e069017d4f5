"""`cvxcache check` and `cvxcache export`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvxcache.cli.solve import solve_shown
from cvxcache.cli.terminal import JsonFlag, say, say_json
from cvxcache.cli.validate import SizeOption
from cvxcache.core.errors import InputError
from cvxcache.core.fields import number
from cvxcache.io.scenario import load

if TYPE_CHECKING:
    from cvxcache.checking.report import Report
    from cvxcache.checking.solution import Check


def check(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file or a preset's name; or the cases from `export`.")
    ],
    solution: Annotated[
        list[Path],
        typer.Argument(help="JSON, .npz, .mat or CSV, in one file or one for each variable."),
    ],
    tolerance: Annotated[
        float | None, typer.Option(help="Fail if further behind our best than this, relatively.")
    ] = None,
    feasibility: Annotated[
        float | None, typer.Option(help="The scaled violation that is allowed; by default 1e-6.")
    ] = None,
    best: Annotated[bool, typer.Option(help="Solve the scenario too, and compare.")] = True,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For that solve.")] = 60.0,
    json: JsonFlag = False,
) -> None:
    """Judge a solution computed elsewhere. Exit 1 if it is infeasible or outside the tolerance.

    Given exported cases and the folder of another program's answers, judge all of them.
    """
    from cvxcache.checking.solution import FEASIBILITY, check_with
    from cvxcache.checking.solver import replay
    from cvxcache.io.cases import holds_cases

    number("time_limit", time_limit, least=0)
    allowed = FEASIBILITY if feasibility is None else feasibility
    found: Check | Report
    if holds_cases(scenario):
        if len(solution) > 1 or not best:
            raise InputError(f"{scenario}: holds cases; give just the folder of their answers")
        found = replay(
            solution[0], scenario, tolerance=tolerance, feasibility=allowed, raises=False
        )
    else:
        problem = load(scenario)
        found = check_with(
            problem,
            solution[0] if len(solution) == 1 else solution,
            (lambda: solve_shown(problem, None, time_limit=time_limit)) if best else None,
            tolerance,
            allowed,
        )
    if json:
        say_json(found.to_dict())
    else:
        say(found)
    if not found.passed:
        raise typer.Exit(1)


def export(
    subject: Annotated[
        str, typer.Argument(help="A name from `validate --list`, or a scenario's file.")
    ],
    folder: Annotated[Path, typer.Argument(help="Made if it is not there.")],
    format: Annotated[str, typer.Option(help="npz or mat.")] = "npz",
    instances: Annotated[
        int | None, typer.Option(help="By default 200 of a subproblem, or 20 of a problem.")
    ] = None,
    size: SizeOption = 30,
    seed: Annotated[int, typer.Option(help="Seeds the instances.")] = 0,
) -> None:
    """Write test cases for a solver in another language."""
    from cvxcache.checking.solver import export_cases

    is_file = subject.lower().endswith(".toml") or os.path.isfile(subject)  # noqa: PTH113
    paths = export_cases(
        load(subject) if is_file else subject,
        folder,
        format=format,
        instances=instances,
        size=size,
        seed=seed,
    )
    first = paths[0].name
    say(f"wrote {' to '.join(dict.fromkeys([first, paths[-1].name]))} in {folder}")
    say(f"save the answer to {first} beside it as {first.replace('case', 'answer')}, and so on")
    say(f"then run: cvxcache check {folder} {folder}")
