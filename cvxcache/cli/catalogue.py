"""`cvxcache list`."""

from typing import Annotated, Any

import typer

from cvxcache.cli.terminal import JsonFlag, say, say_json, say_table
from cvxcache.core.registry import definition, problem_names
from cvxcache.core.result import FORMAT_VERSION
from cvxcache.core.solve import method_options


def list_problems(
    problem: Annotated[str | None, typer.Argument(help="Show this one's methods in full.")] = None,
    json: JsonFlag = False,
) -> None:
    """List the problems and their methods. Each problem's name is also a preset."""
    found = {name: _describe(name) for name in ([problem] if problem else problem_names())}
    if json:
        say_json({"format_version": FORMAT_VERSION, "problems": found})
    elif problem:
        _say_methods(problem, found[problem])
    else:
        for name, entry in found.items():
            say(f"{name}: {entry['summary']}")
            for title, baseline in (("methods", False), ("baselines", True)):
                if names := [m for m, d in entry["methods"].items() if d["baseline"] is baseline]:
                    say(f"  {title:<10} {', '.join(names)}")
        say("\nEach name is a preset. `cvxcache list PROBLEM` shows its engines and options.")


def _describe(name: str) -> dict[str, Any]:
    known = definition(name)
    methods = {
        key: {
            "summary": method.summary,
            "engines": method.engines,
            "baseline": method.baseline,
            "options": {k: p.default for k, p in method_options(method.function).items()},
        }
        for key, method in known.methods.items()
    }
    return {"summary": known.summary, "methods": methods, "panels": [*known.plots, "convergence"]}


def _say_methods(name: str, entry: dict[str, Any]) -> None:
    say(f"{name}: {entry['summary']}")
    say_table(
        ["method", "engines", "options", "what it does"],
        (
            [
                f"{key} (baseline)" if method["baseline"] else key,
                ", ".join(method["engines"]),
                "\n".join(k if v is None else f"{k}={v}" for k, v in method["options"].items()),
                method["summary"],
            ]
            for key, method in entry["methods"].items()
        ),
    )
    say(f"plot panels: {', '.join(entry['panels'])}")
