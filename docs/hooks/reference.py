"""Fills the two reference pages from the code."""

import inspect
import json
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from cvxcache.core.registry import definition, problem_names

TASKS = {
    "Solve a built-in problem": "load solve Result load_result plot",
    "State your own problem": "from_cvxpy extend define register_rule audit Audit Flaw",
    "See the convex steps and bounds": "subproblem relax Relaxation RelaxedSolution multipliers",
    "Check a solver or a solution": "check Check check_solver Report Trial replay export_cases "
    "validate Validation Comparison",
    "Run experiments": "sweep SweepTable simulate Simulation evaluate_cache",
    "Learn from requests": "read_popularity RunningCounts StochasticSca load_learner",
    "Build a model in Python": "MultiTier Robust Online Multicast Game Buffer BufferGeometry "
    "Multihop Cran",
    "Handle errors": "CvxcacheError InputError SolverError MethodWarning",
}
"""The names of `cvxcache`, by task. A name that is in none is listed under "Other names"."""
PACKAGES = {
    "Write a surrogate or a closed form": "cvxcache.blocks",
    "Add a family of problems": "cvxcache.core",
}
RETURNED = (
    "cvxcache.core.result.History",
    "cvxcache.core.subproblem.Solution",
    "cvxcache.blocks.popularity.Demand",
    "cvxcache.families.tiers.online.learner_base.Learner",
)


def on_page_markdown(markdown: str, **_: Any) -> str:
    for marker, lines in (("<!-- api -->", _api), ("<!-- keys -->", _keys)):
        if marker in markdown:
            markdown = markdown.replace(marker, "\n".join(lines()))
    return markdown


def _api() -> Iterator[str]:
    public = _members("cvxcache")
    groups = {
        task: [public.pop(name) for name in names.split() if name in public]
        for task, names in TASKS.items()
    }
    groups["Other names"] = list(public.values())
    groups |= {
        f"{task}: `{name}`": list(_members(name).values()) for task, name in PACKAGES.items()
    }
    groups["Returned by these"] = list(RETURNED)
    groups = {task: paths for task, paths in groups.items() if paths}
    yield "| Task | Names |\n| --- | --- |"
    for task, paths in groups.items():
        links = (f"[`{path.rpartition('.')[2]}`](#{path})" for path in paths)
        yield f"| {task} | {', '.join(links)} |"
    for task, paths in groups.items():
        yield f"\n## {task}\n"
        yield from (f"::: {path}\n" for path in paths)


def _members(package: str) -> dict[str, str]:
    """Return where each public function and class of a package is defined, functions first."""
    module = import_module(package)
    names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
    return {
        name: f"{member.__module__}.{member.__name__}"
        for name in names
        if inspect.isclass(member := getattr(module, name)) or inspect.isfunction(member)
    }


def _keys() -> Iterator[str]:
    seen: dict[type[BaseModel], str] = {}
    for name in problem_names():
        if (schema := definition(name).scenario) is not None:
            yield f"## `{name}`\n"
            yield from _table(name, "", False, schema, seen)


def _table(
    problem: str, path: str, many: bool, schema: type[BaseModel], seen: dict[type[BaseModel], str]
) -> Iterator[str]:
    """Yield a table's keys, and then those of the tables in it. Each kind is listed once."""
    title = f"`[[{path}]]`" if many else f"`[{path}]`"
    if schema in seen:
        yield f"{title} has the keys of {seen[schema]}.\n"
        return
    seen[schema] = f"{title} in [`{problem}`](#{problem})"
    fields = {field.alias or key: field for key, field in schema.model_fields.items()}
    yield f"| {f'Key in {title}' if path else 'Key'} | Default | Meaning |\n| --- | --- | --- |"
    for key, field in fields.items():
        plain = isinstance(field.default, str | int | float)
        default = f"`{json.dumps(field.default)}`" if plain else ""
        default = "required" if field.is_required() else default
        yield f"| `{key}` | {default} | {field.description} |"
    yield ""
    for key, field in fields.items():
        for inner, listed in _tables_in(field.annotation, False):
            yield from _table(problem, f"{path}.{key}".lstrip("."), listed, inner, seen)


def _tables_in(annotation: Any, listed: bool) -> Iterator[tuple[type[BaseModel], bool]]:
    origin = get_origin(annotation)
    if origin is None and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation, listed
    for argument in get_args(annotation):
        yield from _tables_in(argument, listed or origin in (list, Sequence))
