"""`cvxcache explain`."""

from typing import Annotated

import typer

from cvxcache.cli.terminal import ScenarioArgument, say
from cvxcache.core.registry import definition_of
from cvxcache.core.solve import subproblem
from cvxcache.io.scenario import load


def explain(
    scenario: ScenarioArgument,
    method: Annotated[
        str | None, typer.Option(help="A method, or one builder. By default, the first builder.")
    ] = None,
) -> None:
    """Print the convex subproblems that a method solves."""
    problem = load(scenario)
    known = definition_of(problem).methods.get(method or "")
    if known is not None and not known.subproblems:
        say(f"{method} solves no convex subproblem. {known.summary}")
        return
    names = [method] if known is None else known.subproblems
    say("\n\n".join(subproblem(problem, name).explain() for name in names))
