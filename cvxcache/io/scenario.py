"""Scenario files: from a path, a preset's name or a mapping to a model."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxcache.core import registry
from cvxcache.core.errors import InputError, suggest
from cvxcache.core.fields import freeze
from cvxcache.core.problem import Problem
from cvxcache.core.storage import PathLike, plain
from cvxcache.io.files import Files
from cvxcache.io.validation import validated

Source = PathLike | Mapping[str, Any]


def load(source: Source) -> Problem:
    """Return the model that a scenario states."""
    table, folder = read_scenario(source)
    try:
        return build_model(table, Files(folder))
    except InputError as error:
        if isinstance(source, Mapping):
            raise
        raise InputError(f"{os.fspath(source)}: {error}") from None


def read_scenario(source: Source) -> tuple[dict[str, Any], Path]:
    """Return a scenario's table, not yet validated, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        return plain(source), Path()
    path = Path(source)
    if not path.is_file():
        if source not in registry.problem_names():
            remedy = suggest(str(source), registry.problem_names())
            raise InputError(f"{source}: no such file or preset; {remedy}")
        path = registry.definition(str(source)).preset or path
    try:
        return tomllib.loads(path.read_text()), path.parent
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None


def build_model(table: Mapping[str, Any], files: Files) -> Problem:
    """Validate a scenario's table and build its model, reading data through `files`."""
    schema = registry.definition(str(table.get("problem"))).scenario
    assert schema is not None
    files.remarks.clear()
    model: Problem = validated(schema, table).build(files)
    freeze(model, scenario=plain(table), remarks=(*model.remarks, *files.remarks))
    return model
