"""`cvxcache explain`."""

from typing import Annotated

import typer

from cvxcache.cli.sources import Sources
from cvxcache.cli.terminal import ScenarioArgument, SetOption, say
from cvxcache.core.registry import definition_of
from cvxcache.core.solve import subproblem


def explain(
    scenario: ScenarioArgument,
    method: Annotated[
        str | None, typer.Option(help="A method, or one builder. By default, the first builder.")
    ] = None,
    keys: SetOption = None,
) -> None:
    """Print the convex subproblems that a method solves."""
    problem = Sources().load(scenario, keys).model
    known = definition_of(problem).methods.get(method or "")
    if known is not None and not known.subproblems:
        say(f"{method} solves no convex subproblem. {known.summary}")
        return
    names = [method] if known is None else known.subproblems
    say("\n\n".join(subproblem(problem, name).explain() for name in names))
