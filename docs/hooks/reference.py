"""Fills the two reference pages from the code."""

import inspect
import json
from collections.abc import Iterator
from importlib import import_module
from typing import Any, get_args

from pydantic import BaseModel

from cvxcache.core.registry import definition, problem_names

PACKAGES = ("cvxcache", "cvxcache.blocks", "cvxcache.core")
RETURNED = (
    "cvxcache.core.result.History",
    "cvxcache.core.subproblem.Solution",
    "cvxcache.checking.audit.Audit",
    "cvxcache.checking.audit.Flaw",
)


def on_page_markdown(markdown: str, **_: Any) -> str:
    for marker, lines in (("<!-- api -->", _api), ("<!-- keys -->", _keys)):
        if marker in markdown:
            markdown = markdown.replace(marker, "\n".join(lines()))
    return markdown


def _api() -> Iterator[str]:
    for package in map(import_module, PACKAGES):
        yield f"## `{package.__name__}`\n"
        for name in sorted(package.__all__, key=lambda name: (name[0].isupper(), name)):
            member = getattr(package, name)
            if inspect.isclass(member) or inspect.isfunction(member):
                yield f"::: {member.__module__}.{member.__name__}\n"
    yield "## Returned by these\n"
    yield from (f"::: {path}\n" for path in RETURNED)


def _keys() -> Iterator[str]:
    seen: dict[type[BaseModel], str] = {}
    for name in problem_names():
        if (schema := definition(name).scenario) is not None:
            yield f"## `{name}`\n"
            yield from _table(name, "", schema, seen)


def _table(
    problem: str, path: str, schema: type[BaseModel], seen: dict[type[BaseModel], str]
) -> Iterator[str]:
    """Yield a table's keys, and then those of the tables in it. Each kind is listed once."""
    if schema in seen:
        yield f"`[{path}]` has the keys of {seen[schema]}.\n"
        return
    seen[schema] = f"`[{path}]` in [`{problem}`](#{problem})"
    fields = {field.alias or key: field for key, field in schema.model_fields.items()}
    yield f"| {f'Key in `[{path}]`' if path else 'Key'} | Default | Meaning |\n| --- | --- | --- |"
    for key, field in fields.items():
        plain = isinstance(field.default, str | int | float)
        default = f"`{json.dumps(field.default)}`" if plain else ""
        default = "required" if field.is_required() else default
        yield f"| `{key}` | {default} | {field.description} |"
    yield ""
    for key, field in fields.items():
        for inner in _tables_in(field.annotation):
            yield from _table(problem, f"{path}.{key}".lstrip("."), inner, seen)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and inspect.isclass(annotation):
        yield from [annotation] if issubclass(annotation, BaseModel) else []
    for argument in get_args(annotation):
        yield from _tables_in(argument)
