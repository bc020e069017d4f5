"""`cvxcache validate`."""

from typing import Annotated, Any

import numpy as np
import typer

from cvxcache.cli.terminal import JsonFlag, say, say_json
from cvxcache.core.comparison import Comparison
from cvxcache.core.registry import problem_names
from cvxcache.core.result import FORMAT_VERSION
from cvxcache.display.progress import progress_bar

SizeOption = Annotated[int, typer.Option(help="That of the largest instance, such as its files.")]


def validate(
    names: Annotated[
        list[str] | None, typer.Argument(help="Problems or subproblems. By default, all.")
    ] = None,
    solver: Annotated[
        list[str] | None, typer.Option(help="May be repeated. By default, CLARABEL and SCS.")
    ] = None,
    instances: Annotated[int, typer.Option(help="For each row.")] = 20,
    size: SizeOption = 30,
    seed: Annotated[int, typer.Option(help="Seeds the instances.")] = 0,
    listing: Annotated[bool, typer.Option("--list", help="Only describe the subproblems.")] = False,
    json: JsonFlag = False,
) -> None:
    """Hold every closed form against CVXPY. Shows the worst disagreements."""
    from cvxcache.checking import validation
    from cvxcache.checking.subjects.part import SOLVERS

    if listing:
        _list([_describe(found) for found in validation.chosen(names or ())], json)
        return
    with progress_bar("validating") as show:
        found = validation.validate(
            *names or (),
            solvers=solver or SOLVERS,
            instances=instances,
            size=size,
            seed=seed,
            callback=show,
        )
    if json:
        say_json(found.to_dict())
    else:
        say(found)
    if not found.passed:
        raise typer.Exit(1)


def _describe(found: Comparison) -> dict[str, Any]:
    instance = found.draw(np.random.default_rng(0), 3)
    return {
        "name": found.name,
        "summary": found.summary,
        "source": found.source,
        "arguments": list(instance),
        "returns": list(found.closed_form(**instance)) if found.closed_form else [],
    }


def _list(entries: list[dict[str, Any]], json: bool) -> None:
    if json:
        say_json({"format_version": FORMAT_VERSION, "subproblems": entries})
        return
    for entry in entries:
        say(f"{entry['name']} ({entry['source']})\n  {entry['summary']}")
        say(f"  solver({', '.join(entry['arguments'])}) -> {', '.join(entry['returns'])}")
    say(f"\nWhole problems, for solver(model) -> variables: {', '.join(problem_names())}")
