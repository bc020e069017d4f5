"""A commented scenario to start from: a problem's preset, with the popularity of a user's log."""

import json
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cvxcache.blocks.popularity import fit_zipf
from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.documents import document
from cvxcache.io.files import Files
from cvxcache.io.logs import sizes_in
from cvxcache.io.scenario import build_model, preset_path
from cvxcache.io.text import read_text
from cvxcache.io.validation import validated
from cvxcache.schema.tables import PopularityTable

# From the table's heading to its last key; comments after that belong to the next table.
_POPULARITY = re.compile(r"^\[popularity\].*\n(?:(?:(?:#.*)?\n)*\w.*\n)*", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Starter:
    """A scenario's text and, where it came from a log, what the log held."""

    text: str
    exponent: float | None = None
    requests: int = 0
    files: int = 0
    remarks: tuple[str, ...] = ()


def starter(
    problem: str = "multitier", *, log: PathLike | None = None, folder: PathLike = ".", **keys: Any
) -> Starter:
    """Return a scenario to be written in `folder`. `keys` are those of `[popularity]`."""
    preset = read_text(preset_path(problem))
    if log is None:
        return Starter(text=preset)
    old = _POPULARITY.search(preset)
    if old is None:
        raise InputError(f"the {problem} preset has no [popularity] to take from a log; omit it")
    keys = {key: value for key, value in document(keys).items() if value is not None}
    size = tomllib.loads(old[0])["popularity"].get("size")
    source = "counts" if keys.get("count") and "time" not in keys else "requests"

    def stated() -> PopularityTable:
        return validated(PopularityTable, {**keys, source: os.fspath(log)})

    files, remarks = Files(Path()), []
    if size is not None and not keys.keys() & {"size", "size_unit"}:
        sizes, remark = _sizes(files.locate(os.fspath(log)), stated(), size)
        keys, remarks = sizes | keys, [remark]
    table = stated()
    demand = files.demand(table, sizes=size is not None)
    assert demand.counts is not None
    exponent, items = fit_zipf(demand.popularity), len(demand.popularity)
    requests, remarks = round(demand.counts.sum()), [*remarks, *files.remarks]

    def scenario(path: str) -> str:
        lines = [
            "[popularity]",
            f"# {requests:,} requests for {items:,} items. The Zipf law that fits them best is",
            f"# zipf = {exponent:.3f} with files = {items}, which can stand in for the file.",
            f"{source} = {_toml(path)}  # relative to this scenario",
            *(f"{key} = {_toml(value)}" for key, value in keys.items() if key != source),
        ]
        return "\n".join([preset[: old.start()] + "\n".join(lines), preset[old.end() :]])

    try:
        build_model(tomllib.loads(scenario(os.fspath(log))), files)
    except InputError as error:
        remarks.append(f"edit the scenario to suit this log before solving it: {error}")
    text = scenario(_relative(files.paths[os.fspath(log)], folder))
    return Starter(
        text=text, exponent=exponent, requests=requests, files=items, remarks=tuple(remarks)
    )


def _sizes(log: Path, table: PopularityTable, preset: Any) -> tuple[dict[str, Any], str]:
    """Return the keys that take a log's own sizes, or else the preset's, and what to tell."""
    found = sizes_in(log, table) if log.is_file() else None  # a pipe can be read only once
    if found is None:
        size = float(preset) if isinstance(preset, int) else preset  # a whole number is a column
        return {"size": size}, "every file has the preset's size; `size` names a column of sizes"
    column, unit = found
    remark = f"took the sizes from column {column!r}"
    if unit is None:
        remark += ", as bytes; it states no unit, so change `size_unit` if they are not"
    return {"size": column, "size_unit": unit or "B", "skip_unsized": True}, remark


def _relative(log: Path, folder: PathLike) -> str:
    path = log.parent.resolve() / log.name
    try:
        relative = Path(os.path.relpath(path, Path(folder).resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def _toml(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{value!r} is not UTF-8, so a scenario cannot hold it; rename it")
    return text
