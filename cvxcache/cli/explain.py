"""`cvxcache explain`."""

import inspect
from typing import Annotated, Any

import typer

import cvxcache
from cvxcache.cli.sources import Sources
from cvxcache.cli.terminal import ScenarioArgument, SetOption, say
from cvxcache.core.errors import InputError
from cvxcache.core.registry import definition_of
from cvxcache.core.solve import subproblem


def explain(
    scenario: ScenarioArgument,
    method: Annotated[
        str | None, typer.Option(help="A method, or one builder. By default, the first builder.")
    ] = None,
    latex: Annotated[
        bool, typer.Option("--latex", help="As LaTeX, for a problem typed in CVXPY.")
    ] = False,
    relaxation: Annotated[
        bool, typer.Option("--relaxation", help="The convex relaxation that bounds it instead.")
    ] = False,
    keys: SetOption = None,
) -> None:
    """Print the convex subproblems that a method solves."""
    if relaxation and method is not None:
        raise InputError("--method: a relaxation belongs to no method; give one or the other")
    problem = Sources().load(scenario, keys).model
    if relaxation:
        say(_explained(cvxcache.relax(problem), latex))
        return
    known = definition_of(problem).methods.get(method or "")
    if known is not None and not known.subproblems:
        say(f"{method} solves no convex subproblem. {known.summary}")
        return
    names = [method] if known is None else known.subproblems
    say("\n\n".join(_explained(subproblem(problem, name), latex) for name in names))


def _explained(subject: Any, latex: bool) -> str:
    if not latex:
        return subject.explain()
    if "latex" not in inspect.signature(subject.explain).parameters:
        raise InputError("--latex: only the subproblem of a problem typed in CVXPY has it; drop it")
    return subject.explain(latex=True)
