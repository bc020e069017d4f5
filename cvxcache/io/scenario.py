"""Scenario files: from a path, a preset's name or a mapping to a model."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cvxcache.core import registry
from cvxcache.core.errors import InputError, suggest, unknown
from cvxcache.core.fields import freeze
from cvxcache.core.problem import Problem
from cvxcache.core.storage import PathLike, plain, refuse_newer
from cvxcache.io.documents import document, read_toml
from cvxcache.io.files import Files
from cvxcache.io.text import naming
from cvxcache.io.validation import validated

Source = PathLike | Mapping[str, Any]


def load(source: Source) -> Problem:
    """Return the model that a scenario states.

    Parameters
    ----------
    source
        The path of a TOML file, the name of a preset, or a mapping with the same keys as the
        file. Data files are found relative to the file, or to the working folder for a mapping.
        A file hides a preset of the same name; a folder does not.

    Returns
    -------
    Problem
        Its `scenario` holds the keys as they were written, and its `remarks` say what reading
        the data skipped, merged or assumed.

    Raises
    ------
    InputError
        With one message that names the file and the field or line.

    Examples
    --------
    >>> preset = cc.load("multitier")
    >>> problem = cc.load({**preset.scenario, "popularity": {"zipf": 1.2, "files": 500}})
    >>> problem.name, problem.popularity.shape
    ('multitier', (500,))
    """
    table, folder = read_scenario(source)
    with nullcontext() if isinstance(source, Mapping) else naming(source):
        return build_model(table, Files(folder))


def read_scenario(source: Source) -> tuple[dict[str, Any], Path]:
    """Return a scenario's table, not yet validated, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        with naming("scenario"):
            return document(source), Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"scenario: expected a path, a preset's name or a mapping, got {type(source).__name__}"
        )
    path = _locate(os.fspath(source))
    return read_toml(path), path.parent


def build_model(table: Mapping[str, Any], files: Files) -> Problem:
    """Validate a scenario's table and build its model, reading data through `files`."""
    table = document(table)
    name = _problem(table)
    schema = registry.definition(name).scenario
    if schema is None:
        raise InputError(f"problem: {name!r} has no scenario files; build its model in Python")
    refuse_newer(table.get("format_version"), 1)
    files.remarks.clear()
    try:
        model: Problem = validated(schema, table).build(files)
    except OverflowError:
        raise InputError("a number is too large to compute with; check the units") from None
    remarks = tuple(dict.fromkeys((*files.remarks, *model.remarks)))
    freeze(model, scenario=plain(table), remarks=remarks)
    return model


def preset_path(name: str) -> Path:
    """Return the commented scenario that comes with a problem."""
    path = registry.definition(name).preset
    if path is None:
        raise InputError(f"{name}: this problem has no preset; write a scenario file for it")
    return path


def _locate(name: str) -> Path:
    # os.path, unlike Path, answers False for a name that is too long or not allowed.
    exists, folder = os.path.exists(name), os.path.isdir(name)  # noqa: PTH110, PTH112
    if exists and not folder:
        return Path(name)
    presets = registry.problem_names()
    if name in presets:
        return preset_path(name)
    if not folder and not any(mark in name for mark in "./\\"):
        choices = [*presets, *sorted(path.name for path in Path().glob("*.toml"))]
        raise InputError(f"{name}: no such file or preset; {suggest(name, choices)}")
    return Path(name)


def _problem(table: Mapping[str, Any]) -> str:
    names = registry.problem_names()
    if "problem" not in table:
        for key in table:
            if (remedy := suggest(key, ["problem"])).endswith("?"):
                raise InputError(f"{key}: unknown key; {remedy}")
        raise InputError(
            'problem: missing; start the file with a line like problem = "multitier" '
            f"(one of {', '.join(names)})"
        )
    name = table["problem"]
    if not isinstance(name, str):
        raise InputError(f"problem: expected a name in quotes; choose from {', '.join(names)}")
    if name not in names:
        raise unknown("problem", name[:60], names)
    return name
